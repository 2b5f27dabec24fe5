# shellcheck shell=sh disable=SC2154
# Disks to break. Each test has a directory of its own as its working directory.

# in_new_directory COMMAND...
in_new_directory() {
	cd "$(mktemp -d -p "$work")"
	chmod 755 .
	trap 'cd / && awk -v under="$OLDPWD/" "index(\$2, under) == 1 { print \$2 }" /proc/mounts | tac | xargs -r umount -l' EXIT
	"$@"
}

# can_mount TYPE...
can_mount() {
	for type; do
		case $type in
		loop) losetup --find >/dev/null 2>&1 || return ;;
		*) grep -qw "$type" /proc/filesystems || modprobe "$type" 2>/dev/null || return ;;
		esac
	done
}

# given "TYPE..." DESCRIPTION COMMAND... runs a test if the kernel has what it needs.
given() {
	given_needs=$1 given_name=$2
	shift 2
	# shellcheck disable=SC2086 # a list
	if can_mount $given_needs; then
		check "$given_name" in_new_directory "$@"
	else
		skip "$given_name: this machine lacks one of: $given_needs"
	fi
}

# new_disk TYPE mounts a new filesystem on disk/. Its image is store/image, in memory.
new_disk() {
	mkdir store disk
	mount -t tmpfs -o size=1g,huge=never tmpfs store 2>/dev/null || mount -t tmpfs -o size=1g tmpfs store
	case $1 in
	ext4) truncate -s 64M store/image && mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 store/image ;;
	xfs) truncate -s 300M store/image && mkfs.xfs -q -m reflink=1 store/image ;;
	btrfs) truncate -s 120M store/image && mkfs.btrfs -q store/image >/dev/null ;;
	esac
	mount -o loop store/image disk
}

# lose_power mounts on disk/ what has reached the image so far.
lose_power() {
	cp --sparse=always store/image store/after
	umount disk
	mount -o loop store/after disk
}

# fill leaves no room on disk/.
fill() {
	# Each sync may give back what was set aside for earlier writes.
	for block in 1M 64k 4k 4k 4k 4k 4k 4k; do
		dd if=/dev/zero of=disk/filler bs="$block" oflag=append conv=notrunc 2>/dev/null || true
		sync -f disk
	done
	[ "$(stat -f -c %a disk)" -lt 256 ]
}

# break_page FILE PAGE makes ext4's writes of that page fail, until mend. The page must be all zeros.
# Its block becomes a hole in the image, and only that one, on a tmpfs with no room to fill it.
break_page() {
	sync -f disk
	block=$(debugfs -R "bmap <$(stat -c %i "$1")> $2" store/image 2>/dev/null | cut -d ' ' -f 1)
	fallocate --length "$(stat -c %s store/image)" store/image
	fallocate --punch-hole --offset $((block * 4096)) --length 4096 store/image
	mount -o remount,size="$(df --output=used -B1 store | tail -n 1 | tr -d ' ')" store
}

mend() { mount -o remount,size=1g store; }

# from_the_manual TEXT writes that recipe to the file recipe, with disk/pool as its pool.
from_the_manual() {
	recipe "$source/docs/deployment.md" "$1" >recipe
	sed -i 's|/mnt/pmem/bank.pool|disk/pool|g' recipe
}

# as UID COMMAND...
as() {
	as_user=$1
	shift
	setpriv --reuid "$as_user" --regid "$as_user" --clear-groups "$@"
}

# die_holding POOL NAME
die_holding() {
	scribe "$1" "hold=$2"
	status_is "$1" ".mutexes[0].holder.name == \"$2\""
}

# kept_for POOL NAME
kept_for() {
	pmlock check "$1"
	refused "\"$2\"" pmlock run --timeout 0s "$1" -- true
}
