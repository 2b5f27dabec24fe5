# shellcheck shell=sh
# usage: transfer.sh PROGRAM
# shellcheck source=common.sh
. "$(dirname "$0")/common.sh"
transfer=$1

# total adds up the balances as they are, with no lock and no repair.
total() { od -An -v -td8 -w8 -N512 data | awk '{ sum += $1 } END { print sum }'; }

# A transfer has six barriers and an unlock, and commits with the store before its sixth barrier.
kill_at_each_step() {
	rm -f pool data
	torn=0 done=0
	for step in 1 2 3 4 5 6 7; do
		killed $step "$transfer" pool data worker 1
		[ "$(total)" -eq 0 ] || torn=$((torn + 1))
		[ $step -lt 6 ] || done=$((done + 1))
		same "$("$transfer" pool data worker 0)" "repairing after \"worker\"
$done transfers, total 0"
	done
	same $torn 1
}

with_cache_flushes() {
	export PMEM_IS_PMEM_FORCE=1
	kill_at_each_step
}

kill_in_the_repair() {
	for step in 1 2 3 4 5 6; do
		rm -f pool data
		killed 3 "$transfer" pool data "" 1
		killed $step "$transfer" pool data second 0
		same "$("$transfer" pool data second 0)" 'repairing after "second"
0 transfers, total 0'
	done
}

# The delays are seeded. They choose where a kill lands, and nothing waits on them.
random_kills() {
	rm -f pool data
	for seed in 1 2 3; do
		awk -v seed=$seed 'BEGIN { srand(seed); for (n = 0; n < 12; n++) printf "%.3f\n", 0.02 + rand() / 10 }' |
			while read -r delay; do
				timeout -s KILL "$delay" "$transfer" pool data "" 1000000000 || [ $? -eq 137 ] || touch failed
			done &
	done
	"$transfer" pool data survivor 20000
	wait
	[ ! -e failed ]
	"$transfer" pool data survivor 0
	same "$(total)" 0
}

spares_another_file() {
	echo precious >other
	refused "some other file" "$transfer" pool other worker 1
	same "$(cat other)" precious
}

check "a kill at each step of a transfer is repaired" kill_at_each_step
check "the same with pmem_persist" with_cache_flushes
check "so is a kill at each step of the repair" kill_in_the_repair
check "three processes are killed at random beside a fourth" random_kills
check "another file is left alone" spares_another_file
finish
