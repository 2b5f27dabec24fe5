# shellcheck shell=sh
# A protected change is whole or absent after power loss, with no Persist.

committed() {
	new_disk "$1"
	pmlock create --data-size $((1 << 20)) disk/pool >/dev/null
	scribe disk/pool commit=first
	lose_power
	same "$(scribe disk/pool print)" first
	status_is disk/pool '.mutexes[0].interrupted | not'
}

# rolled_back TYPE FORMAT
rolled_back() {
	new_disk "$1"
	pmlock create --format "$2" --data-size $((1 << 20)) disk/pool >/dev/null
	scribe disk/pool persist=first
	pmlock upgrade disk/pool >/dev/null
	scribe disk/pool draft=other persist
	lose_power
	same "$(scribe disk/pool print)" other
	kept_for disk/pool editor
	same "$(scribe disk/pool hold=editor print)" first
}

upgraded() {
	new_disk "$1"
	pmlock create --format 1 --data-size 4096 disk/pool >/dev/null
	die_holding disk/pool holder
	pmlock upgrade disk/pool >/dev/null
	lose_power
	status_is disk/pool '.format_version == 2'
	kept_for disk/pool holder
}

for type in ext4 xfs btrfs; do
	given "loop $type" "$type: a commit survives power loss" committed "$type"
	given "loop $type" "$type: a half-made change that reached the disk is rolled back" rolled_back "$type" 2
	given "loop $type" "$type: so it is in a pool that was upgraded" rolled_back "$type" 1
	given "loop $type" "$type: an upgrade survives power loss" upgraded "$type"
done
