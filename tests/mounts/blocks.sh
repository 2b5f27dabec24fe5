# shellcheck shell=sh
# Blocks that cannot be read, and the way back to a working pool.

# The default pool has its holder record in page 5, and its data from page 13. With 1 MiB of data,
# scribe writes to page 268, and the journal starts in page 269.

# half_made leaves a dead holder, and its change on the disk.
half_made() {
	new_disk ext4
	pmlock create --data-size $((1 << 20)) disk/pool >/dev/null
	scribe disk/pool commit=first
	scribe disk/pool draft=other persist
}

# spoil PAGE gives that page of the pool the disk's last block, and then cuts that off.
spoil() {
	umount disk
	last=$(($(stat -c %s store/image) / 4096 - 1))
	old=$(debugfs -R "bmap pool $1" store/image 2>/dev/null)
	debugfs -w -f - store/image >/dev/null 2>&1 <<-END
		freeb $old
		setb $last
		bmap pool $1 $last
	END
	e2fsck -fy store/image >/dev/null 2>&1 || [ $? = 1 ] # it counts the free blocks again
	mount -o loop store/image disk
	truncate -s -4096 store/image
	losetup --set-capacity "$(findmnt -no SOURCE disk)"
	refused "error" dd if=disk/pool of=/dev/null bs=4096 skip="$1" count=1
}

# comes_back PAGE WHAT TEXT: the lost page holds WHAT, and TEXT is in the data afterwards.
comes_back() {
	half_made
	spoil "$1"
	place="bytes $(($1 * 4096)) to $(($1 * 4096 + 4095)) ($2)"
	refused "medium cannot be read at byte" pmlock run --as editor disk/pool -- true
	refused "--accept-loss" pmlock repair disk/pool
	from_the_manual "--accept-loss"
	sh recipe >said 2>&1
	grep -F "cannot be read at $place;" said
	same "$(grep lost: said)" "lost: $place"
	truncate -s +4096 store/image # or it cannot be mounted again
	lose_power
	pmlock check disk/pool
	status_is disk/pool '.mutexes[0].interrupted'
	same "$(scribe disk/pool hold=editor print)" "$3"
}

given "loop ext4" "a bad block under protected data is reported, and repair lists and replaces it" \
	comes_back 268 "bytes 1044480 to 1048575 of the data" first
given "loop ext4" "so is one in the journal, which leaves the change half-made" comes_back 269 "the journal of mutex 0" other
given "loop ext4" "so is one under the holder record" comes_back 5 "the state of mutex 0" other
given "loop ext4" "so is one under the holder's name" comes_back 1 "the names of slots 0 to 15" first

# upset CALL EFFECT runs the repair, and has strace upset each such system call.
upset() { strace -f -qq -o /dev/null -P "$PWD/disk/pool" -e "inject=$1:$2" pmlock repair --accept-loss disk/pool; }

killed_halfway() {
	half_made
	spoil 268
	refused "lost:" upset pwrite64 signal=KILL
	refused "did not finish" pmlock run --as editor disk/pool -- true
	pmlock repair --accept-loss disk/pool
	pmlock run --as editor disk/pool -- env | grep -x PMLOCK_INTERRUPTED=1
	same "$(scribe disk/pool print)" first
}

cannot_be_replaced() {
	half_made
	spoil 268
	refused "dd conv=noerror,sync bs=4096" upset fallocate error=EIO
	dd conv=noerror,sync bs=4096 if=disk/pool of=copy
	pmlock repair copy | grep "every mutex marked interrupted"
	same "$(scribe copy hold=editor print)" first
}

given "loop ext4" "a repair that is killed before it writes the zeros keeps the pool shut, and can be run again" killed_halfway
given "loop ext4" "if the page cannot be replaced, the way out that the error gives works" cannot_be_replaced

elsewhere_in_the_data() {
	half_made
	spoil 100
	pmlock run --as editor disk/pool -- true
	pmlock repair --accept-loss disk/pool | grep "lost: .*bytes 356352 to 360447 of the data"
	same "$(scribe disk/pool print)" first
	cat disk/pool >/dev/null
}

in_the_header() {
	half_made
	spoil 0
	refused "backup" pmlock check disk/pool
	refused "backup" pmlock repair --accept-loss disk/pool
}

# A copy on btrfs has checksums, unlike a pool that was created there.
wrong_checksum() {
	new_disk btrfs
	pmlock create --data-size $((1 << 20)) original >/dev/null
	scribe original commit=findthisblock
	cat original >disk/pool
	umount disk
	printf spoilt | dd of=store/image bs=1 seek="$(grep -abo findthisblock store/image | cut -d : -f 1)" conv=notrunc
	mount -o loop store/image disk
	refused "medium cannot be read at byte" scribe disk/pool commit=other
	same "$(pmlock repair --accept-loss disk/pool | grep -c "lost: .*bytes 1044480 to 1048575 of the data")" 1
	scribe disk/pool commit=other
	pmlock check disk/pool
}

given "loop ext4" "one elsewhere in the data stops no lock, and repair finds it" elsewhere_in_the_data
given "loop ext4" "one in the header calls for a backup" in_the_header
given "loop btrfs" "btrfs: a wrong checksum is a bad block too" wrong_checksum
