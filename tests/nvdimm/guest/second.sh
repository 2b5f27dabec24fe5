# shellcheck shell=sh disable=SC2154
# The second boot: the machine was killed with a holder halfway through a transfer, and two
# waiters, in each pool.

mount_filesystems

# remembered POOL SEQUENCE WAITERS
remembered() {
	pmlock check "$1"
	status_is "$1" ".mutexes[0] | .holder.name == \"holder\" and .holder.alive == false and .interrupted and .sequence == $2"
	[ "$3" = any ] || status_is "$1" "[.mutexes[0].waiters[].name] | sort == $3"
}

half_made() { same "$(teller "$1" outsider peek)" -7; }

# holder_is_first POOL SEQUENCE
# One waiter comes back before the holder does, and the other never.
holder_is_first() {
	teller "$1" waiter-1 work 1 >/tmp/waiter &
	waiter=$!
	await status_is "$1" 'any(.mutexes[0].waiters[]; .name == "waiter-1" and .alive)'
	same "$(teller "$1" holder work 1)" "sequence=$2 interrupted=1 rolled_back=1 previous=holder imbalance=0"
	wait "$waiter"
	grep 'interrupted=0 rolled_back=0 previous= imbalance=0' /tmp/waiter
	[ "$(sed 's/^sequence=\([0-9]*\).*/\1/' /tmp/waiter)" -gt "$2" ]
}

books_balance() {
	same "$(teller "$1" auditor count)" 902
	await status_is "$1" '.mutexes[0] | .holder == null and (.interrupted | not)'
	pmlock check "$1"
}

# recovers MEDIUM POOL SEQUENCE WAITERS
recovers() {
	check "$1: after the machine was killed, status shows the dead holder" remembered "$2" "$3" "$4"
	check "$1: another name cannot enter" refused '"holder"' teller "$2" outsider try
	check "$1: the half-made transfer is on the medium" half_made "$2"
	check "$1: the holder re-enters first, rolled back, with the same sequence" holder_is_first "$2" "$3"
	check "$1: the books balance, and have every finished transfer" books_balance "$2"
}

# The node that the first boot claimed is not this one.
second_node "$devdax" /dev/shm/new-node

recovers fsdax "$fsdax" "$sequence_fsdax" '["waiter-1", "waiter-2"]'
recovers devdax /dev/shm/new-node "$sequence_devdax" '["waiter-1", "waiter-2"]'
recovers file "$file" "$sequence_file" any

still_works() {
	pmlock run --as holder --timeout 60s /disk/none.pool -- true
	pmlock check /disk/none.pool
}

check "file, persistence none: the pool opens and works" still_works

# The kernel command line sets RAM aside for this.
memmap() {
	insmod /modules/nd_e820.ko
	await test -e /dev/pmem4
	mkfs.ext4 -q -b 4096 /dev/pmem4
	mkdir /memmap
	mount -t ext4 -o dax=always /dev/pmem4 /memmap
	tellers /memmap/bank.pool
	reports /memmap/bank.pool fsdax every-step false
}

check "memmap=: RAM passes for fsdax, and status promises nothing" memmap
