# shellcheck shell=sh
# A pool that exists needs no more room, or else the error says that the disk is full.

passages() {
	for name in a b c d e; do
		pmlock run --as "$name" --timeout 60s "$1" -- true
		scribe "$1" "persist=$name"
		sync -f disk
	done
	pmlock check "$1"
}

new_pool() {
	new_disk "$1"
	pmlock create --data-size 4096 disk/pool >/dev/null
	passages disk/pool
}

keeps_working() {
	new_pool "$1"
	fill
	passages disk/pool
}

reflinked() {
	new_pool xfs
	cp --reflink=always disk/pool disk/copy
	filefrag -v disk/pool | grep shared
	scribe disk/pool print
	same "$(filefrag -v disk/pool | grep -c shared)" 0
	fill
	passages disk/pool
}

# says_full TYPE COMMAND...: the command makes the pool share its blocks.
says_full() {
	new_pool "$1"
	shift
	"$@"
	fill
	# The filesystem may have a few blocks in reserve.
	for name in $(seq 200); do
		pmlock run --as "$name" disk/pool -- sync -f disk 2>error || { code=$? && break; }
	done
	cat error
	same "${code-0}" 74
	grep "disk is full" error
	pmlock check disk/pool
	rm disk/filler
	sync -f disk
	pmlock release disk/pool || true
	passages disk/pool
}

for type in ext4 xfs btrfs; do
	given "loop $type" "$type: a pool works on a full disk" keeps_working "$type"
done
given "loop xfs" "xfs: so does one that was opened after cp had reflinked it" reflinked
given "loop xfs" "xfs: one that was not says that the disk is full" says_full xfs cp --reflink=always disk/pool disk/copy
given "loop btrfs" "btrfs: so does one under a snapshot" says_full btrfs btrfs subvolume snapshot disk disk/snapshot
