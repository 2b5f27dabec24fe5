#!/bin/sh
# Makes the .deb, unpacks it, and runs the example against its files.
. "$SOURCE/tests/c/common.sh"

command -v dpkg-shlibdeps >/dev/null || exit 77 # skipped: not Debian, or no dpkg-dev

# With make as the generator cpack would first rebuild, under the other tests.
"$CPACK" --config "$BUILD/CPackConfig.cmake" -B "$work" \
	-D CPACK_CMAKE_GENERATOR=Ninja -D CPACK_DEBIAN_COMPRESSION_TYPE=none
deb=pmlock_${VERSION}_$(dpkg --print-architecture).deb
says 'libc6 .*libpmem1 ' dpkg-deb --field "$deb" Depends
dpkg-deb --raw-extract "$deb" root
says "^libpmlock 0 pmlock (>= $VERSION)" cat root/DEBIAN/shlibs
says ldconfig cat root/DEBIAN/postinst root/DEBIAN/triggers

lib=$(dirname "$(find root -name libpmlock.so)")
"$CC" -Iroot/usr/include "$SOURCE/examples/c/counter.c" -L"$lib" -lpmlock -o counter
counts env LD_LIBRARY_PATH="$lib" ./counter
root/usr/bin/pmlock check counter.pool
