# shellcheck shell=sh disable=SC2154
# A pool of format 1 needs room for journals after its data, which each medium finds in its own way.

old=/tests/old.pool # with a dead holder

# migrates POOL
migrates() {
	status_is "$1" '.format_version == 1'
	refused '"holder"' pmlock run --timeout 0s "$1" -- true
	status_is "$1" '.format_version == 3 and .journal_size > 0 and .mutexes[0].holder.name == "holder"'
	pmlock run --as holder "$1" -- env | grep -x PMLOCK_INTERRUPTED=1
	pmlock check "$1"
}

migrates_file() {
	cp "$old" /dax/old.pool
	migrates /dax/old.pool
}

old_device() {
	blank "$scratch"
	put 0 "$old"
}

migrates_device() {
	old_device
	migrates "$scratch"
}

upgrade_needs_blank_room() {
	old_device
	refused "no space" pmlock upgrade --journal-size $((1 << 30)) "$scratch"
	put $((3 << 20)) "$old"
	refused "something else" pmlock upgrade --journal-size $((4 << 20)) "$scratch"
	status_is "$scratch" '.format_version == 1'
}

upgrades_huge_pages() {
	fill /huge/old.pool $((2 << 20)) <"$old"
	pmlock upgrade --journal-size $((2 << 20)) /huge/old.pool
	status_is /huge/old.pool '.format_version == 3 and .mutexes[0].holder.name == "holder"'
	pmlock run --as holder /huge/old.pool -- true
	rm /huge/old.pool
}

# The first 52 KiB of a default pool are not data.
data_fills_the_device() {
	daxio --zero --output "$scratch"
	size=$(cat "/sys/bus/dax/devices/${scratch#/dev/}/size")
	pmlock create --data-size $((size - (256 << 10))) "$scratch"
	status_is "$scratch" ".journal_size == $((128 << 10))"
}

check "fsdax: a pool of format 1 is migrated at its first open, with its dead holder" migrates_file
check "devdax: so is one on a device" migrates_device
check "hugetlbfs: an upgrade takes more huge pages" upgrades_huge_pages
check "devdax: an upgrade needs room, and overwrites nothing" upgrade_needs_blank_room
check "devdax: the default journal shrinks to fit" data_fills_the_device
