# shellcheck shell=sh
# Mounts that hide what a pool is on, which boot it is in, or what its name is.

# promises POOL true|false
promises() {
	pmlock run "$1" -- true
	status_is "$1" ".persistence == \"holder-only\" and .survives_power_loss == $2"
}

overlay_on_tmpfs() {
	mkdir memory merged
	mount -t tmpfs tmpfs memory
	mkdir memory/lower memory/upper memory/work
	mount -t overlay -o lowerdir=memory/lower,upperdir=memory/upper,workdir=memory/work overlay merged
	promises merged/pool false
}

disk_in_memory() {
	new_disk "$1"
	promises disk/pool false
}

loop_device_adds_nothing() {
	mkdir disk
	truncate -s 16M image
	mkfs.ext4 -q image
	mount -o loop image disk
	pmlock create --persistence holder-only beside >/dev/null
	promises disk/pool "$(pmlock status --json beside | jq .survives_power_loss)"
}

# The loop device's backing file has a path that now leads into that device.
image_under_its_own_mount() {
	mkdir disk
	truncate -s 16M disk/image
	mkfs.ext4 -q disk/image
	mount -o loop disk/image disk
	touch disk/image
	timeout -s KILL 60 pmlock create disk/pool
	promises disk/pool false
}

given overlay "an overlay on tmpfs promises nothing about power loss" overlay_on_tmpfs
given "loop ext4" "nor does ext4 on an image in memory" disk_in_memory ext4
given "loop btrfs" "nor does btrfs" disk_in_memory btrfs
given "loop ext4" "an image on a disk promises what that disk does" loop_device_adds_nothing
given "loop ext4" "an image that its own mount hides promises nothing" image_under_its_own_mount

# hidden HOW COMMAND... runs a command where the kernel's boot id cannot be seen.
hidden() {
	case $1 in
	subset) cover="mount -t proc -o subset=pid proc /proc" ;;
	covered) cat /proc/sys/kernel/random/uuid >id && cover="mount --bind id /proc/sys/kernel/random/boot_id" ;;
	esac
	shift
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -ec "$cover"'; exec "$@"' sh "$@"
}

without_boot_id() {
	for persistence in every-step holder-only none; do
		pool=$persistence.pool
		hidden "$1" pmlock create --persistence "$persistence" "$pool" >/dev/null
		hidden "$1" scribe "$pool" hold=holder
		kept_for "$pool" holder
		refused '"holder"' hidden "$1" pmlock run --timeout 0s "$pool" -- true
		hidden "$1" pmlock check "$pool"
		hidden "$1" pmlock run --as holder "$pool" -- pmlock check "$pool"
	done
}

without_proc() {
	refused "needs /proc" unshare --mount sh -ec 'mount -t tmpfs tmpfs /proc; pmlock run pool -- true'
}

given proc "pools work under subset=pid" without_boot_id subset
given proc "pools work where a container has a boot id of its own" without_boot_id covered
given proc "with no /proc at all, the error says so" without_proc

deleted_through_another_mount() {
	mkdir shared view
	mount --bind shared view
	refused "earlier pool" pmlock run shared/pool -- sh -c 'rm view/pool && pmlock run --timeout 0s view/pool -- true'
	pmlock run view/pool -- true
}

# The command holds the mutex after its pmlock has been killed.
deleted_under_an_orphan() {
	mkfifo end
	# shellcheck disable=SC2016 # for the inner shell
	pmlock run pool -- sh -c 'trap "" HUP TERM; exec 3<>end; (read -r _ <&3) & kill -KILL $PPID; wait' || true
	refused "alive" pmlock run --timeout 0s pool -- true
	rm pool
	refused "earlier pool" pmlock run --timeout 0s pool -- true
	echo >end
	pmlock run --timeout 60s pool -- true
}

two_pools_on_one_mount_point() {
	touch first second point
	mount --bind first point
	pmlock run point -- unshare --mount sh -ec 'mount --bind second point; pmlock run --timeout 0s point -- true'
}

given proc "a deleted pool keeps its name in every mount of its directory" deleted_through_another_mount
given proc "and while only a killed run's command holds it" deleted_under_an_orphan
given proc "namespaces may mount different pools on one name" two_pools_on_one_mount_point

forced_by_mistake() {
	new_disk ext4
	PMEM_IS_PMEM_FORCE=1 pmlock run disk/pool -- true 2>said
	grep "PMEM_IS_PMEM_FORCE.*power loss" said
	same "$(PMEM_IS_PMEM_FORCE=1 pmlock run disk/pool -- true 2>&1)" ""
}

forced_under_setuid() {
	new_disk ext4
	install -m 4755 "$(command -v pmlock)" disk/setuid
	PMEM_IS_PMEM_FORCE=1 as 1001 disk/setuid create disk/pool
	status_is disk/pool '.emulate_pmem == false and .persistence == "holder-only"'
}

given "loop ext4" "run says so when PMEM_IS_PMEM_FORCE makes it create an emulated pool" forced_by_mistake
given "loop ext4" "a setuid program ignores that variable" forced_under_setuid
