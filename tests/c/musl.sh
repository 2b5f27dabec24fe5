#!/bin/sh
# Under musl, with the library linked into the program and into a shared object.
. "$SOURCE/tests/c/common.sh"

if ! command -v musl-gcc >/dev/null; then
	echo "Skipped: this needs musl-gcc, from musl-tools."
	exit 77
fi
# Debian has no libpmem for musl, so this stands in for it.
musl-gcc -I"$BUILD/include" -Wall -Wextra -Werror "$SOURCE/examples/c/counter.c" "$SOURCE/tests/c/consumer/pmem.c" \
	"$BUILD/libpmlock.a" -o static
counts ./static
counts ./static
musl-gcc -shared -fPIC "$SOURCE/tests/c/consumer/pmem.c" -Wl,--whole-archive "$BUILD/libpmlock.a" -Wl,--no-whole-archive -o libpmlock.so
musl-gcc -I"$BUILD/include" "$SOURCE/examples/c/counter.c" ./libpmlock.so -o shared
counts ./shared
