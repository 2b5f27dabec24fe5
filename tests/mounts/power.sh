# shellcheck shell=sh disable=SC2154
# What a call has reported as durable is there after power loss.

# arrives TYPE HOW: a pool that another program put in place, and did not sync.
arrives() {
	new_disk "$1"
	pmlock create --data-size 4096 disk/original >/dev/null
	scribe disk/original persist=text
	pmlock run --as holder disk/original -- true # or its first use would commit the filesystem's journal
	sync -f disk
	case $2 in
	copied) cp --reflink=never disk/original disk/pool ;;
	moved) mv disk/original disk/pool ;;
	restored)
		cp disk/original backup
		mv disk/original disk/pool
		scribe disk/pool persist=lost
		sync -f disk
		dd if=backup of=disk/pool bs=4k conv=notrunc
		;;
	esac
	die_holding disk/pool holder
	lose_power
	kept_for disk/pool holder
	same "$(scribe disk/pool print)" text
}

repaired() {
	new_disk ext4
	pmlock create --data-size $((8 << 20)) original >/dev/null
	die_holding original holder
	cp original disk/pool
	pmlock repair disk/pool
	lose_power
	kept_for disk/pool holder
}

for type in ext4 xfs btrfs; do
	for how in copied moved restored; do
		given "loop $type" "$type: a pool that was $how keeps its holder and data through power loss" arrives "$type" "$how"
	done
done
given "loop ext4" "ext4: so does a copy that was only repaired" repaired

# The default pool has its names in page 1, and its holder record in page 5.
# with_data [BYTES] sets data_page to the page that scribe writes.
with_data() {
	new_disk ext4
	pmlock create --data-size "${1-4096}" disk/pool >/dev/null
	pmlock create --data-size "${1-4096}" twin >/dev/null
	scribe twin persist=here
	data_page=$(($(grep -abo here twin | cut -d : -f 1) / 4096))
}

# after_a_failed_write PAGE STEP RETRY: the second try comes from another process, or from the same.
after_a_failed_write() {
	with_data
	break_page disk/pool "$(($1))"
	if [ "$3" = another ]; then
		refused "durable" scribe disk/pool "$2"
		mend
		scribe disk/pool "${2%%=text}"
	else
		scribe disk/pool "fail:$2" "sh=mount -o remount,size=1g store" "${2%%=text}"
	fi
	lose_power
	case $2 in
	hold=*) kept_for disk/pool holder ;;
	*) same "$(scribe disk/pool print)" text ;;
	esac
}

for who in another "the same"; do
	given "loop ext4" "a name is durable once $who process has attached again" after_a_failed_write 1 hold=holder "$who"
	given "loop ext4" "a holder is durable once $who process has locked again" after_a_failed_write 5 hold=holder "$who"
	given "loop ext4" "data is durable once $who process has persisted it again" after_a_failed_write data_page persist=text "$who"
done

# Creation has not written this far, and ext4 takes no second write to such a block.
far_into_a_large_pool() {
	with_data $((20 << 20))
	chmod 660 disk/pool
	chown 1001 disk/pool
	break_page disk/pool "$data_page"
	refused "durable" scribe disk/pool persist=text
	mend
	if ! scribe disk/pool persist 2>error; then
		grep "lost track" error
		from_the_manual "pool.new"
		sh -e recipe
		same "$(stat -c '%a %u' disk/pool)" "660 1001"
		scribe disk/pool persist
	fi
	lose_power
	same "$(scribe disk/pool print)" text
}

given "loop ext4" "far into a large pool it is too, or the error gives a way out that works" far_into_a_large_pool

# healed STEP: the other process's failure is reported to ours too, long afterwards.
healed() {
	with_data
	pmlock run disk/pool -- true
	break_page disk/pool "$data_page"
	scribe disk/pool attach=editor "sh=! scribe disk/pool persist=text && mount -o remount,size=1g store" "$1=later"
	lose_power
	same "$(scribe disk/pool print)" later
	status_is disk/pool '.mutexes[0].holder == null'
}

given "loop ext4" "once the disk has healed, a pool that was open meanwhile locks and commits" healed commit
given "loop ext4" "so it does with UpdateParts" healed update

# with_memlock BYTES COMMAND...
with_memlock() {
	limit=$1
	shift
	prlimit --memlock="$limit" setpriv --bounding-set -ipc_lock "$@"
}

# failed_in_the_background MEMLOCK
failed_in_the_background() {
	new_disk ext4
	pmlock create --persistence none disk/pool >/dev/null
	break_page disk/pool 5
	with_memlock "$1" scribe disk/pool hold=holder "sh=! sync disk/pool && mount -o remount,size=1g store" evict \
		"sh=pmlock run --timeout 0s disk/pool -- true 2>&1 | grep 'holder.*alive'"
}

# reader_in_a_large_pool PERSISTENCE: not all of its lock state fits in the usual limit. The
# reader has slot 16, whose mark is in page 6, apart from the holder record.
reader_in_a_large_pool() {
	new_disk ext4
	pmlock create --persistence "$1" --mutexes 300 disk/pool >/dev/null
	# shellcheck disable=SC2046 # a list of steps
	with_memlock $((8 << 20)) scribe disk/pool $(seq -f attach=%g 16) attach=reader \
		"sh=. '$source/tests/mounts/disks.sh' && break_page disk/pool 6" share=reader \
		"sh=! sync disk/pool && mount -o remount,size=1g store" evict \
		"sh=for try in 1 2; do pmlock run --timeout 0s disk/pool -- touch entered; done 2>&1 | grep 'shared mode' && ! test -e entered"
}

# hold_with_memlock BYTES leaves a dead holder in a none pool, and loses power.
hold_with_memlock() {
	new_disk ext4
	pmlock create --persistence none disk/pool >/dev/null
	with_memlock "$1" scribe disk/pool hold=holder
	lose_power
}

pinned() {
	hold_with_memlock 4096
	status_is disk/pool '.mutexes[0].holder == null'
}

cannot_be_pinned() {
	hold_with_memlock 0
	kept_for disk/pool holder
}

given "loop ext4" "a none pool keeps its holder through a failed background write and an eviction" failed_in_the_background 65536
given "loop ext4" "so it does if only one page may be locked in memory" failed_in_the_background 4096
given "loop ext4" "its locks then still write nothing to the disk" pinned
given "loop ext4" "if no page may be locked, they do" cannot_be_pinned
for persistence in none holder-only; do
	given "loop ext4" "a $persistence pool too large for that limit keeps its reader" reader_in_a_large_pool "$persistence"
done
