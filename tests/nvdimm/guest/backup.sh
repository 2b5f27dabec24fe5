# shellcheck shell=sh disable=SC2154
# Backups from and onto Device DAX, and growth on each medium.

# is_interrupted_copy POOL: a copy made after teller-1 died halfway.
is_interrupted_copy() {
	status_is "$1" '.mutexes[0] | .holder == null and .interrupted and .previous == "teller-1"'
	teller "$1" auditor work 1 | grep 'interrupted=1 rolled_back=1 previous=teller-1 imbalance=0'
	pmlock check "$1"
}

# with_dead_holder POOL
with_dead_holder() {
	pmlock create --data-size 4096 "$1"
	stall "$1" teller-1
	crash "$staller"
}

# round_trip COPY
round_trip() {
	blank "$scratch"
	with_dead_holder "$scratch"
	pmlock backup "$scratch" "$1"
	status_is "$scratch" '.mutexes[0].holder.name == "teller-1"'
	refused "left alone" pmlock backup "$1" "$scratch"
	blank "$scratch"
	pmlock backup "$1" "$scratch" --slots 100
	is_interrupted_copy "$scratch"
	status_is "$scratch" '.slots == 100 and .mutexes[0].sequence > 1e12'
	is_interrupted_copy "$1"
	rm "$1"
}

backs_up_a_device_in_use() {
	blank "$scratch"
	pmlock create --data-size 4096 "$scratch"
	teller "$scratch" teller-1 work 20000 >/dev/null &
	await status_is "$scratch" '.mutexes[0].sequence > 1'
	pmlock backup "$scratch" /disk/live.pool --timeout 60
	wait $!
	teller /disk/live.pool auditor count
	rm /disk/live.pool
}

# A backup waits for a stalled teller, with its first pass on the device.
unfinished_copy_is_cleared() {
	blank "$scratch"
	pmlock create --data-size 4096 /dax/source.pool
	stall /dax/source.pool teller-1
	refused deadline pmlock backup /dax/source.pool "$scratch" --timeout 1
	refused "pmlock create" pmlock status "$scratch"
	pmlock backup /dax/source.pool "$scratch" &
	copier=$!
	await status_is /dax/source.pool '.mutexes[0].waiters | length == 1'
	crash "$copier"
	refused "pmlock create" pmlock status "$scratch"
	crash "$staller"
	pmlock backup /dax/source.pool "$scratch"
	is_interrupted_copy "$scratch"
	rm /dax/source.pool
}

# resizes POOL
resizes() {
	with_dead_holder "$1"
	pmlock resize "$1" --data-size $((3 << 20)) --journal-size 65536
	teller "$1" teller-1 work 1 | grep 'interrupted=1 rolled_back=1 previous=teller-1 imbalance=0'
	pmlock check "$1"
}

resizes_device() {
	blank "$scratch"
	resizes "$scratch"
	refused "no space" pmlock resize "$scratch" --data-size $((1 << 39))
}

check "devdax: a backup to a file, and a restore onto the blank device" round_trip /disk/copy.pool
check "devdax: the same by way of fsdax" round_trip /dax/copy.pool
check "devdax: and of hugetlbfs" round_trip /huge/copy.pool
check "devdax: a backup of a pool in use" backs_up_a_device_in_use
check "devdax: a backup that fails or is killed leaves no pool, and the next one succeeds" unfinished_copy_is_cleared
check "devdax: a pool is resized, with its dead holder" resizes_device
check "fsdax: so is a file" resizes /dax/resized.pool
