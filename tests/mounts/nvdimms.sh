# shellcheck shell=sh
# What no emulator has, on a mock of /sys: an NVDIMM's count of unsafe shutdowns.

# on_an_nvdimm COMMAND... runs it as user 1001, who is told that disk/ is on an NVDIMM.
on_an_nvdimm() {
	ln -sfn "../../$bus/region0/namespace0.0/block/pmem0" "sys/dev/block/$(mountpoint -d disk)"
	# shellcheck disable=SC2016 # for the inner shell
	unshare --mount sh -ec 'mount --bind sys /sys; exec setpriv --reuid 1001 "$@"' sh "$@"
}

new_nvdimm() {
	new_disk ext4
	chown 1001 disk
	bus=devices/ACPI0012:00/ndbus0
	dimm=sys/$bus/nmem0/nfit
	mkdir -p "sys/$bus/region0/namespace0.0/block/pmem0" "$dimm" sys/dev/block sys/bus/nd
	echo nd_pmem >"sys/$bus/region0/devtype"
	echo nmem0,0,67108864,0 >"sys/$bus/region0/mapping0"
	echo 8089-a2-1837-00000001 >"$dimm/id"
	echo 0 >"$dimm/dirty_shutdown"
}

unsafe_shutdown() {
	new_nvdimm
	on_an_nvdimm pmlock run disk/closed -- true
	on_an_nvdimm pmlock create --mutexes 2 --data-size 4096 disk/pool
	on_an_nvdimm scribe disk/pool commit=first
	lose_power
	echo 1 >"$dimm/dirty_shutdown"

	on_an_nvdimm pmlock run disk/closed -- true
	refused "unsafe shutdowns went from 0 to 1" on_an_nvdimm pmlock run disk/pool -- true
	refused "unsafe shutdowns" on_an_nvdimm pmlock check disk/pool
	refused "unsafe shutdowns" on_an_nvdimm pmlock backup disk/pool disk/copy
	on_an_nvdimm pmlock status disk/pool
	from_the_manual "pmlock repair /"
	on_an_nvdimm sh -e recipe | grep "lost: .*unsafe shutdown"
	status_is disk/pool '[.mutexes[].interrupted] == [true, true]'
	same "$(on_an_nvdimm scribe disk/pool hold=editor print)" first
}

given "loop ext4" "a pool that was in use during an unsafe shutdown is refused until it is repaired" unsafe_shutdown
