# shellcheck shell=sh disable=SC2034
# The machine's four NVDIMMs, and what several stages do with them.

fsdax=/dax/bank.pool  # on pmem0: ext4 with DAX
devdax=/dev/dax1.0    # keeps its pool from one boot to the next
scratch=/dev/dax2.0   # zeroed by each test that uses it
file=/disk/bank.pool  # on pmem3: ext4 through the page cache, which a killed machine loses

mount_filesystems() {
	for node in /dev/pmem0 /dev/pmem3 "$devdax" "$scratch"; do await test -e "$node"; done
	mount -t ext4 -o dax=always /dev/pmem0 /dax
	mount -t ext4 /dev/pmem3 /disk
}

# follow TEXT runs the recipe of docs/deployment.md that has that text.
follow() {
	recipe /tests/deployment.md "$1" >/tmp/recipe
	sh -e /tmp/recipe
}

blank() { daxio --zero --len 16M --output "$1"; }

# put OFFSET FILE
put() { daxio --input "$2" --output "$scratch" --seek "$1" --len "$(stat -c %s "$2")"; }

# second_node DEVICE PATH
second_node() {
	rm -f "$2"
	mknod "$2" c "$((0x$(stat -c %t "$1")))" "$((0x$(stat -c %T "$1")))"
}

# reports POOL MEDIUM PERSISTENCE SURVIVES
reports() {
	status_is "$1" ".medium == \"$2\" and .persistence == \"$3\" and .survives_power_loss == $4 and .emulate_pmem == false"
}

# stall POOL NAME leaves NAME, process $staller, holding the lock halfway through a transfer.
stall() {
	stall_log=$(mktemp)
	teller "$1" "$2" stall >"$stall_log" 2>&1 &
	staller=$!
	await grep -q . "$stall_log"
	grep halfway "$stall_log" || { cat "$stall_log" && return 1; }
}

# crash PID
crash() {
	kill -KILL "$1"
	wait "$1" || true
}

# tellers POOL runs three C programs at once. Each audits the books in every critical section.
tellers() {
	pids=
	for name in teller-1 teller-2 teller-3; do
		teller "$1" "$name" work 300 &
		pids="$pids $!"
	done
	for pid in $pids; do wait "$pid"; done
	same "$(teller "$1" auditor count)" 900
	pmlock check "$1"
}
