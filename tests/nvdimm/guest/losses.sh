# shellcheck shell=sh disable=SC2154
# Bad blocks and unsafe shutdowns. The pool has its holder record in page 5, its data in page 13,
# and its journal from page 14.

# half_made POOL
half_made() {
	teller "$1" holder work 1
	stall "$1" holder
	crash "$staller"
}

# spoil POOL PAGE puts one sector of it on the kernel's list, as a scrub does.
spoil() {
	filefrag -e -b4096 "$1" | awk -F '[:. ]+' -v page="$2" \
		'$2 ~ /^[0-9]+$/ && $3 <= page && page <= $4 { print ($5 + page - $3) * 8 + 3, 1 }' >/sys/block/pmem0/badblocks
}

# bad_page PAGE WHAT
bad_page() {
	pool=/dax/bad$1.pool
	half_made "$pool"
	spoil "$pool" "$1"
	place="bytes $(($1 * 4096)) to $(($1 * 4096 + 4095)) ($2)"

	refused "medium cannot be read at byte" teller "$pool" holder work 1
	refused "$place" pmlock check "$pool"
	refused "--accept-loss" pmlock repair "$pool"
	same "$(pmlock repair --accept-loss "$pool" | grep lost:)" "lost: $place"
	pmlock check "$pool"
	pmlock run --as holder "$pool" -- env | grep -x PMLOCK_INTERRUPTED=1
}

bad_data_that_no_lock_needs() {
	pmlock create --data-size $((1 << 20)) /dax/large.pool
	spoil /dax/large.pool 100
	pmlock run /dax/large.pool -- true
	refused "bytes 356352 to 360447 of the data" pmlock check /dax/large.pool
	pmlock repair --accept-loss /dax/large.pool
	pmlock check /dax/large.pool
}

# QEMU has neither a region's bad blocks nor a count of unsafe shutdowns, so files cover those of /sys.
nd=/sys/bus/nd/devices

bad_device() {
	blank "$scratch"
	half_made "$scratch"
	start=$(($(cat "/sys/bus/dax/devices/${scratch#/dev/}/resource") - $(cat $nd/region2/resource)))
	echo "$((start / 512 + 14 * 8)) 1" >/tmp/badblocks
	mount -o bind /tmp/badblocks $nd/region2/badblocks
	refused "the journal of mutex 0" pmlock check "$scratch"
	refused "ndctl clear-errors" pmlock repair --accept-loss "$scratch"
	umount $nd/region2/badblocks
	refused "did not finish" teller "$scratch" holder work 1
	pmlock repair "$scratch"
	teller "$scratch" holder work 1 | grep "interrupted=1 rolled_back=0"
}

# unsafe_shutdown POOL REGION
unsafe_shutdown() {
	acpi=$nd/$(cut -d , -f 1 "$nd/$2/mapping0")/nfit mock=$(mktemp -d)
	cat "$acpi/id" >"$mock/id"
	echo 0 >"$mock/dirty_shutdown"
	mount -o bind "$mock" "$acpi"
	teller "$1" holder work 1
	echo 1 >"$mock/dirty_shutdown"
	half_made "$1"
	echo 2 >"$mock/dirty_shutdown"
	refused "from 1 to 2" teller "$1" holder work 1
	pmlock repair "$1"
	teller "$1" holder work 1 | grep "interrupted=1 rolled_back=0 previous=holder imbalance=0"
	umount "$acpi"
}

unsafe_shutdown_of_device() {
	blank "$scratch"
	unsafe_shutdown "$scratch" region2
}

check "devdax: a bad block of the region is listed, and the pool stays shut until it is cleared" bad_device
check "fsdax: an unsafe shutdown stops a pool that was in use, and no other" unsafe_shutdown /dax/unsafe.pool region0
check "devdax: so it does on a device" unsafe_shutdown_of_device
check "fsdax: a bad block in protected data is reported, listed and replaced" bad_page 13 "bytes 0 to 4095 of the data"
check "fsdax: so is one in the journal" bad_page 14 "the journal of mutex 0"
check "fsdax: so is one under the holder record" bad_page 5 "the state of mutex 0"
check "fsdax: check lists one that no lock needs" bad_data_that_no_lock_needs
