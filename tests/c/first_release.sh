#!/bin/sh
# The first release's own tests, compiled against its header and linked to its front,
# run unchanged against this library. Its front runs with this Go part too, as in a
# server that was started before an upgrade.
. "$SOURCE/tests/c/common.sh"

first=d101775a8026ee8414e68f2984ba6864867396b7
if ! git -C "$SOURCE" archive -o "$work/first.tar" $first cbridge tests/c examples/c; then
	echo "Skipped: this needs a clone that has commit $first."
	exit 77
fi
tar xf first.tar
mkdir old
"$CC" -shared -fPIC -D_GNU_SOURCE -DPMLOCK_GO_PART='"libpmlock-go.so.0"' -DPMLOCK_VERSION_TEXT='"0.1.0"' -Icbridge \
	cbridge/front/calls.c cbridge/front/launch.c cbridge/front/runtime.c cbridge/front/shared.c \
	cbridge/front/signals.c cbridge/front/text.c -o old/libpmlock.so.0 \
	-Wl,-soname,libpmlock.so.0,--version-script=cbridge/front/pmlock.map -ldl -lpthread
cp "$BUILD/libpmlock-go.so.0" old
"$CC" -Icbridge examples/c/counter.c old/libpmlock.so.0 -o counter
cd tests/c
"$CC" -D_GNU_SOURCE -I../../cbridge harness.c fixtures.c pool_test.c lock_test.c handle_test.c thread_test.c \
	../../old/libpmlock.so.0 -lpthread -o "$work/suite"
cd "$work"

for library in "$BUILD" "$work/old"; do
	export LD_LIBRARY_PATH="$library"
	counts ./counter
	./suite >results || true
	grep -q '^ok' results
	# One case wants the library's version to be the header's, and one knows format 1's layout.
	same '' "$(grep -v '^ok\|text_functions\|repair_mends' results)"
done
