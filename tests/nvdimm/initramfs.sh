# shellcheck shell=sh disable=SC2154
# Builds what the emulated machine boots: Debian's kernel, and a root with BusyBox and pmlock.

# In the order in which they load.
modules="libnvdimm nd_btt nd_pmem device_dax dax_pmem nfit nd_e820 crc16 crc32c_generic mbcache jbd2 ext4"
virtio="virtio virtio_ring virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci nd_virtio virtio_pmem"

# fetch_system DIRECTORY leaves vmlinuz, busybox and modules/ there.
fetch_system() (
	echo "Unpacking Debian's kernel and BusyBox into $1" >&2
	new=$1.new
	rm -rf "$new"
	mkdir -p "$new/modules" "$work/debs"
	cd "$work/debs" || exit
	own_apt "$work/apt" amd64 apt-get -qq update
	kernel=$(own_apt "$work/apt" amd64 apt-cache depends linux-image-amd64 | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p')
	own_apt "$work/apt" amd64 apt-get -qq download "$kernel" busybox-static
	dpkg-deb -x busybox-static_*.deb .
	set -- './boot/vmlinuz-*'
	for module in $modules $virtio; do set -- "$@" "*/$module.ko"; done
	dpkg-deb --fsys-tarfile "$kernel"_*.deb | tar -x --wildcards "$@"
	mv boot/vmlinuz-* "$new/vmlinuz"
	find . -type f -name busybox -exec mv {} "$new" \;
	find . -name '*.ko' -exec mv {} "$new/modules" \;
	rm -rf "${new%.new}"
	mv "$new" "${new%.new}"
)

# add_libraries ROOT FILE... copies the shared libraries that the files need.
add_libraries() {
	into=$1
	shift
	ldd "$@" | sed -n 's/^[[:space:]].*[[:space:]]\(\/.*\) (0x.*/\1/p; s/^[[:space:]]\(\/.*\) (0x.*/\1/p' | sort -u |
		while read -r library; do
			case $library in "$into"/*) ;; *) cp -L --parents "$library" "$into" ;; esac
		done
}

# build_initramfs SYSTEM FILE
build_initramfs() {
	root=$work/root
	mkdir -p "$root/bin" "$root/dev" "$root/proc" "$root/sys" "$root/tests"
	cp "$1/busybox" "$root/bin"
	for applet in $("$1/busybox" --list); do
		[ -e "$root/bin/$applet" ] || ln -s busybox "$root/bin/$applet"
	done
	cp -r "$1/modules" "$root"
	# shellcheck disable=SC2086 # a list of modules
	printf '%s\n' $modules >"$root/modules/order"
	# shellcheck disable=SC2086 # the same
	printf '%s\n' $virtio >"$root/modules/virtio"
	gzip -dc locks/testdata/v1-every-step-dead-holder.pool.gz >"$root/tests/old.pool"
	cp tests/nvdimm/guest/init "$root"
	cp tests/nvdimm/guest/*.sh tests/lib/report.sh docs/deployment.md "$root/tests"

	# pmlock goes in as a user would install it.
	echo "Building pmlock" >&2
	cmake -S . -B "$work/cmake" -DCMAKE_INSTALL_PREFIX=/usr -DCMAKE_INSTALL_LIBDIR=lib -DBUILD_TESTING=OFF >/dev/null
	cmake --build "$work/cmake" >/dev/null
	DESTDIR=$root cmake --install "$work/cmake" >/dev/null
	cc -std=c11 -O2 -Wall -Wextra -Werror -I"$root/usr/include" -o "$root/usr/bin/teller" tests/nvdimm/teller.c \
		-L"$root/usr/lib" -lpmlock
	cc -std=c11 -O2 -Wall -Wextra -Werror -o "$root/usr/bin/fill" tests/nvdimm/fill.c
	rm -f "$root"/usr/lib/*.a
	for program in ndctl daxio mkfs.ext4 filefrag jq; do
		cp -L "$(PATH=$PATH:/usr/sbin:/sbin command -v "$program")" "$root/usr/bin"
	done
	# shellcheck disable=SC2046 # pmlock's own file names
	LD_LIBRARY_PATH=$root/usr/lib add_libraries "$root" "$root"/usr/bin/* $(find "$root/usr/lib" -type f -name '*pmlock*.so*')
	(cd "$root" && find . | cpio --quiet -o -H newc -R 0:0) >"$2"
}
