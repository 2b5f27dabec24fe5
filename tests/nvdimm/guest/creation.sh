# shellcheck shell=sh disable=SC2154
# A Device DAX always exists and has a size, so only its contents say whether it is free.

fingerprint() {
	daxio --input "$scratch" --output /tmp/contents --len 4M >/dev/null 2>&1
	md5sum </tmp/contents
	rm /tmp/contents
}

# left_alone OFFSET FILE
left_alone() {
	blank "$scratch"
	empty=$(fingerprint)
	put "$1" "$2"
	before=$(fingerprint)
	[ "$before" != "$empty" ]
	refused "not a" pmlock create "$scratch"
	refused "not a" teller "$scratch" teller work 1
	refused "not a" pmlock repair --adopt-device "$scratch"
	refused "not a" pmlock check "$scratch"
	same "$(fingerprint)" "$before"
}

too_small() {
	blank "$scratch"
	before=$(fingerprint)
	refused "no space" pmlock create --data-size $((1 << 30)) "$scratch"
	same "$(fingerprint)" "$before"
}

one_creator_wins() {
	blank "$scratch"
	pids=
	for slots in 11 12 13 14 15 16; do
		{ ! pmlock create --slots "$slots" "$scratch" 2>>/tmp/losers || echo "$slots" >>/tmp/winners; } &
		pids="$pids $!"
	done
	for pid in $pids; do wait "$pid"; done
	same "$(wc -l </tmp/winners)" 1
	same "$(grep -c already /tmp/losers)" 5
	status_is "$scratch" ".slots == $(cat /tmp/winners)"
	pmlock check "$scratch"
}

# A creator locks the device's first byte, and with a large pool spends a while making sure that
# the device is blank.
creating() { grep -q ":$(stat -c %i "$scratch") 0 0\$" /proc/locks; }

killed_creator() {
	daxio --zero --output "$scratch"
	pmlock create --data-size $((100 << 20)) "$scratch" &
	creator=$!
	await creating
	crash "$creator"
	refused "not a" pmlock check "$scratch"
	tellers "$scratch"
}

# The header takes too little time to write for a kill to land there, so lay down what one would
# leave: the mark that docs/format.md describes, and the start of a header for another geometry.
half_written_header() {
	blank "$scratch"
	pmlock create --slots 7 --mutexes 3 /dev/shm/model.pool
	{ printf PMLOCK.. && head -c 128 /dev/shm/model.pool | tail -c +9; } >/tmp/half
	put 0 /tmp/half
	refused "did not finish" pmlock check "$scratch"
	tellers "$scratch"
	status_is "$scratch" '.slots == 64 and (.mutexes | length) == 1'
}

printf 'not yours' >/tmp/text
mkfs.ext4 -q /tmp/ext4 3M >/dev/null

check "devdax: a filesystem is left untouched" left_alone 0 /tmp/ext4
check "devdax: so are a few bytes behind 1 MiB of zeros" left_alone $((1 << 20)) /tmp/text
check "devdax: a pool too large for the device is refused" too_small
check "devdax: of six concurrent creators exactly one wins" one_creator_wins
check "devdax: a creator is killed at work, and three others carry on" killed_creator
check "devdax: a half-written header is created again" half_written_header
