#!/bin/sh
# Under musl the shared library cannot load its Go part, and points to the static one,
# which works.
. "$SOURCE/tests/c/common.sh"

if ! command -v musl-gcc >/dev/null; then
	echo "Skipped: this needs musl-gcc, from musl-tools."
	exit 77
fi
# Debian keeps the kernel's headers among glibc's.
mkdir kernel
ln -s /usr/include/linux /usr/include/asm-generic "/usr/include/$("$CC" -print-multiarch)/asm" kernel
sources=$(find "$SOURCE/cbridge/front" -name '*.c' ! -name static.c)
# shellcheck disable=SC2086 # a list of files
musl-gcc -shared -fPIC -Wall -Wextra -Werror -D_GNU_SOURCE -DPMLOCK_GO_PART='"libpmlock-go.so.0"' \
	-DPMLOCK_VERSION_TEXT="\"$VERSION\"" -I"$SOURCE/cbridge" -isystem kernel $sources -o libpmlock.so.0
cp "$BUILD/libpmlock-go.so.0" .
musl-gcc -I"$BUILD/include" "$SOURCE/examples/c/counter.c" ./libpmlock.so.0 -o counter
says 'musl.*link the static library' ./counter counter.pool me

# Debian has no libpmem for musl, so this stands in for it.
musl-gcc -I"$BUILD/include" -Wall -Wextra -Werror "$SOURCE/examples/c/counter.c" "$SOURCE/tests/c/consumer/pmem.c" \
	"$BUILD/libpmlock.a" -o static
counts ./static
counts ./static
