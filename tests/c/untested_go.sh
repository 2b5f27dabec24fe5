#!/bin/sh
# With a Go release that has not been tested, the build says so. If an assumption about its runtime
# is wrong, the build fails and makes no library.
. "$SOURCE/tests/c/common.sh"

mkdir source
for part in "$SOURCE"/*; do
	case $part in
	*/cbridge | */cmake | */CMakeLists.txt | */go.* | */flush | */internal | */locks | */pmdk) cp -R "$part" source ;;
	*/tests) ln -s "$part" source ;;
	esac
done
sed -i 's/MONITOR = 2/MONITOR = 3/' source/cbridge/runtime/threads.c
says 'has not been tested' "$CMAKE" -S source -B out -DBUILD_TESTING=OFF -DCMAKE_BUILD_TYPE=None \
	-DGO_EXECUTABLE="$GO" -DPMLOCK_TESTED_GO=1.0
if "$CMAKE" --build out --target pmlock_shared >built 2>&1; then
	same 'a failure' "$(cat built)"
fi
says '^FAIL the_thread_that_is_slowed_down_is_gos_monitor' cat built
same '' "$(find out -name 'libpmlock*')"
