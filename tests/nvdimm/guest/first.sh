# shellcheck shell=sh disable=SC2154
# The first boot: prepare the NVDIMMs, use them, and end with locks held.

await test -e /dev/pmem3

# These two leave the namespaces ready, and without a pool.
fsdax_recipe() {
	mkdir -p /mnt/pmem
	follow mode=fsdax
	same "$(follow survives_power_loss | jq -c .)" '{"medium":"fsdax","persistence":"every-step","survives_power_loss":true}'
	rm /mnt/pmem/bank.pool
	umount /mnt/pmem
}

devdax_recipe() {
	follow mode=devdax
	reports "$devdax" devdax every-step true
	blank "$devdax"
}

check "fsdax: the manual's commands make a pool" fsdax_recipe
check "devdax: the manual's commands make a pool" devdax_recipe
{
	ndctl create-namespace --force --reconfig=namespace2.0 --mode=devdax
	mkfs.ext4 -q -b 4096 /dev/pmem3
} >/dev/console
mount_filesystems

check "fsdax: three C programs share a new pool" tellers "$fsdax"
check "fsdax: status reports fsdax, every-step, survives power loss" reports "$fsdax" fsdax every-step true
check "devdax: three C programs share a new pool" tellers "$devdax"
check "devdax: status reports devdax, every-step, survives power loss" reports "$devdax" devdax every-step true
check "file: three C programs share a new pool" tellers "$file"
check "file: status reports file, holder-only, survives power loss" reports "$file" file holder-only true

for part in $(echo "$parts" | tr , ' '); do
	# shellcheck disable=SC1090
	. "/tests/$part.sh"
done

# hold_with_waiters MEDIUM POOL
hold_with_waiters() {
	stall "$2" holder
	teller "$2" waiter-1 work 1 &
	teller "$2" waiter-2 work 1 &
	await status_is "$2" '.mutexes[0] | .holder.name == "holder" and ([.waiters[] | select(.alive)] | length) == 2'
	echo "remember sequence_$1=$(pmlock status --json "$2" | jq '.mutexes[0].sequence')" >/dev/ttyS1
}

hold_undurably() {
	pmlock create --persistence none --data-size 4096 /disk/none.pool
	stall /disk/none.pool holder
}

check "file, persistence none: a holder stops halfway" hold_undurably
check "fsdax: a holder stops halfway, and two wait" hold_with_waiters fsdax "$fsdax"
check "devdax: a holder stops halfway, and two wait" hold_with_waiters devdax "$devdax"
check "file: a holder stops halfway, and two wait" hold_with_waiters file "$file"
