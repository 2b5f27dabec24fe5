# shellcheck shell=sh disable=SC2154
# Journals need room after the data, which each medium finds in its own way.

# upgrades POOL JOURNAL-SIZE
upgrades() {
	pmlock create --format 1 --data-size 4096 "$1"
	refused "pmlock upgrade" teller "$1" teller-1 work 1
	pmlock upgrade --journal-size "$2" "$1"
	status_is "$1" '.format_version == 2 and .mutexes[0].holder.name == "teller-1"'
	teller "$1" teller-1 count
	tellers "$1"
}

upgrades_device() {
	blank "$scratch"
	upgrades "$scratch" 4096
}

upgrade_needs_blank_room() {
	blank "$scratch"
	pmlock create --format 1 --data-size 4096 "$scratch"
	refused "no space" pmlock upgrade --journal-size $((1 << 30)) "$scratch"
	put $((3 << 20)) /tmp/text
	refused "something else" pmlock upgrade --journal-size $((4 << 20)) "$scratch"
	status_is "$scratch" '.format_version == 1'
}

# The first 52 KiB of a default pool are not data.
data_fills_the_device() {
	daxio --zero --output "$scratch"
	size=$(cat "/sys/bus/dax/devices/${scratch#/dev/}/size")
	pmlock create --data-size $((size - (256 << 10))) "$scratch"
	status_is "$scratch" ".journal_size == $((128 << 10))"
	daxio --zero --output "$scratch"
	pmlock create --format 1 --data-size $((size - (256 << 10))) "$scratch"
	pmlock upgrade "$scratch"
	status_is "$scratch" ".journal_size == $((128 << 10))"
}

check "fsdax: a pool of format 1 is upgraded, with its dead holder" upgrades /dax/old.pool 4096
check "devdax: so is one on a device" upgrades_device
check "hugetlbfs: and one that needs another huge page" upgrades /huge/old.pool $((2 << 20))
check "devdax: an upgrade needs room, and overwrites nothing" upgrade_needs_blank_room
check "devdax: the default journal shrinks to fit, in an upgrade too" data_fills_the_device
