# shellcheck shell=sh disable=SC2154
# Two nodes for one Device DAX share its memory and not its locks.

other=/dev/shm/other # on another filesystem, as in a container
sibling=/dev/sibling # on the same one
in_use="another node"
boot_id=/proc/sys/kernel/random/boot_id

new_pool() {
	blank "$scratch"
	second_node "$scratch" "$other"
	second_node "$scratch" "$sibling"
	teller "$scratch" opener work 1
}

second_node_is_refused() {
	new_pool
	stall "$scratch" holder
	for node in "$other" "$sibling"; do
		refused "$in_use" teller "$node" holder work 1
		refused "$in_use" pmlock run "$node" -- true
		refused "$in_use" pmlock status "$node"
		refused "$in_use" pmlock repair "$node"
	done
	status_is "$scratch" '.mutexes[0].holder | .name == "holder" and .alive'
	pmlock check "$scratch"
}

bind_mount_works() {
	new_pool
	: >/tmp/bound
	mount -o bind "$scratch" /tmp/bound
	stall "$scratch" holder
	status_is /tmp/bound '.mutexes[0].holder | .name == "holder" and .alive'
	refused "in use" teller /tmp/bound holder work 1
	refused holder teller /tmp/bound outsider try
	crash "$staller"
	teller /tmp/bound holder work 1 | grep 'interrupted=1 rolled_back=1 previous=holder'
	pmlock check /tmp/bound
	pmlock check "$other" # a close through the old node has ended the dead holder's claim
	umount /tmp/bound
}

last_close_frees_the_device() {
	new_pool
	teller "$scratch" idler idle &
	idler=$!
	await status_is "$scratch" '.attached | length == 1'
	teller "$scratch" visitor work 1
	refused "$in_use" pmlock status "$other"
	kill -TERM "$idler"
	wait "$idler"
	teller "$other" visitor work 1
	teller "$scratch" visitor work 1
	pmlock check "$other"
}

# Each round comes through the node that the last one did not use.
closing_together_frees_the_device() {
	new_pool
	for _ in 1 2 3 4 5; do
		for node in "$other" "$scratch"; do
			pmlock check "$node"
			idlers=
			for name in a b c d; do
				teller "$node" "$name" idle &
				idlers="$idlers $!"
			done
			await status_is "$node" '.attached | length == 4'
			# shellcheck disable=SC2086 # a list of processes
			kill -TERM $idlers
			for pid in $idlers; do wait "$pid"; done
		done
	done
	pmlock check "$other"
}

adopting_after_a_crash() {
	new_pool
	stall "$scratch" holder
	crash "$staller"
	refused --adopt-device teller "$other" holder work 1
	pmlock repair --adopt-device "$other"
	refused holder teller "$other" outsider try
	teller "$other" holder work 1 | grep 'interrupted=1 rolled_back=1 previous=holder imbalance=0'
	pmlock check "$other"
}

# contained COMMAND... runs it with a boot id of its own, as systemd-nspawn and LXC do.
contained() {
	id=$(mktemp)
	cat /proc/sys/kernel/random/uuid >"$id"
	# shellcheck disable=SC2016 # for the inner shell
	unshare -m sh -ec 'mount -o bind "$1" "$2"; shift 2; exec "$@"' sh "$id" "$boot_id" "$@"
}

a_containers_boot_id_proves_nothing() {
	new_pool
	refused "$in_use" contained pmlock run "$other" -- sh -c "umount $boot_id && pmlock check $scratch"
	contained pmlock run "$scratch" -- true
	stall "$scratch" holder
	refused "$in_use" contained pmlock run --timeout 0s "$other" -- true
	refused '"holder"' contained pmlock run --timeout 0s "$scratch" -- true
}

# ending_staller FUNCTION runs a test, and then ends any holder that it left on the device.
ending_staller() {
	staller=
	trap '[ -z "$staller" ] || crash "$staller" 2>/dev/null || true' EXIT
	"$1"
}

check "devdax: a second node is refused while the first is in use" ending_staller second_node_is_refused
check "devdax: so it is when either side has a container's boot id" ending_staller a_containers_boot_id_proves_nothing
check "devdax: a bind mount shares the locks" ending_staller bind_mount_works
check "devdax: the last close, and no earlier one, frees the device for another node" last_close_frees_the_device
check "devdax: so do four processes that close at once" closing_together_frees_the_device
check "devdax: after a crash, repair --adopt-device moves to another node and keeps the holder" ending_staller adopting_after_a_crash
