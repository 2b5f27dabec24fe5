# shellcheck shell=sh disable=SC2154
# The third boot: the firmware says that it saves the CPU's caches, so pmlock only fences.

mount_filesystems

caches_are_saved() {
	same "$(follow persistence_domain | sort -u)" cpu_cache
	tellers /dax/eadr.pool
	reports /dax/eadr.pool fsdax every-step true
}

check "eADR: three C programs share a new pool" caches_are_saved

# Last, since QEMU cannot clear the bad blocks that this leaves in the filesystem.
. /tests/losses.sh
