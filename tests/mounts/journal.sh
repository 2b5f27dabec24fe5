# shellcheck shell=sh disable=SC2154
# A protected change is whole or absent after power loss, with no Persist.

committed() {
	new_disk "$1"
	pmlock create --data-size $((1 << 20)) disk/pool >/dev/null
	scribe disk/pool commit=first
	lose_power
	same "$(scribe disk/pool print)" first
	status_is disk/pool '.mutexes[0].interrupted | not'
}

# stored SCENE puts a pool of format 1 on the disk.
stored() { gzip -dc "$source/locks/testdata/v1-holder-only-$1.pool.gz" >disk/pool; }

# rolled_back TYPE new|old
rolled_back() {
	new_disk "$1"
	if [ "$2" = old ]; then stored idle; else pmlock create --data-size $((1 << 20)) disk/pool >/dev/null; fi
	scribe disk/pool persist=first
	scribe disk/pool draft=other persist
	lose_power
	same "$(scribe disk/pool print)" other
	kept_for disk/pool editor
	same "$(scribe disk/pool hold=editor print)" first
}

upgraded() {
	new_disk "$1"
	stored dead-holder
	sync -f disk
	pmlock upgrade disk/pool >/dev/null
	lose_power
	status_is disk/pool '.format_version == 3'
	kept_for disk/pool holder
}

for type in ext4 xfs btrfs; do
	given "loop $type" "$type: a commit survives power loss" committed "$type"
	given "loop $type" "$type: a half-made change that reached the disk is rolled back" rolled_back "$type" new
	given "loop $type" "$type: so it is in a pool that was upgraded" rolled_back "$type" old
	given "loop $type" "$type: an upgrade survives power loss" upgraded "$type"
done
