# shellcheck shell=sh
# A backup is durable when the command ends, and shares blocks where the filesystem can.

backed_up() {
	new_disk "$1"
	pmlock create --data-size $((8 << 20)) disk/pool >/dev/null
	scribe disk/pool persist=text
	die_holding disk/pool holder
	pmlock backup disk/pool disk/copy
	[ "$1" != xfs ] || filefrag -v disk/copy | grep shared
	lose_power
	same "$(scribe disk/copy print)" text
	status_is disk/copy '.mutexes[0].interrupted'
}

for type in ext4 xfs btrfs; do
	given "loop $type" "$type: a backup survives power loss" backed_up "$type"
done
