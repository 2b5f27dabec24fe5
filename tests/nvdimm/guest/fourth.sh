# shellcheck shell=sh
# The fourth boot: the machine also has an NVDIMM that is not armed, and virtio-pmem.
# That changes the numbers of the others.

# as_device REGION prints the Device DAX that it makes of a region.
as_device() {
	ndctl create-namespace --force --reconfig="namespace${1##*region}.0" --mode=devdax | jq -r '"/dev/" + .daxregion.devices[0].chardev'
}

# promises_nothing DEVICE CAUSE
promises_nothing() {
	refused "$2" teller "$1" teller work 1
	refused "$2" pmlock run "$1" -- true
	pmlock create --persistence every-step "$1"
	reports "$1" devdax every-step false
}

not_armed() {
	await grep -x 1 /sys/bus/nd/devices/region*/read_only
	region=$(dirname "$(grep -lx 1 /sys/bus/nd/devices/region*/read_only)")
	echo 0 >"$region/read_only"
	promises_nothing "$(as_device "$region")" "not armed"
}

virtio_pmem() {
	# Which of virtio and virtio_ring needs the other depends on the kernel.
	late=
	while read -r module; do insmod "/modules/$module.ko" || late="$late $module"; done </modules/virtio
	for module in $late; do insmod "/modules/$module.ko"; done
	await test -e /dev/pmem5
	mkfs.ext4 -q -b 4096 /dev/pmem5
	mkdir /virtio
	mount -t ext4 -o dax=always /dev/pmem5 /virtio
	pmlock run /virtio/pool -- true
	reports /virtio/pool file holder-only true
	umount /virtio
	device=$(as_device /sys/bus/nd/devices/region5)
	blank "$device"
	promises_nothing "$device" virtio-pmem
}

check "an NVDIMM that is not armed gets a pool only on request, and no promise" not_armed
check "virtio-pmem: so it is with a Device DAX, while a file is synced and promised" virtio_pmem
