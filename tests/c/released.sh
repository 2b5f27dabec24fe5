#!/bin/sh
# A program that was compiled and linked against a release runs unchanged with this library.
# released/ has each release's header. Its library is a stand-in with the same symbol versions.
. "$SOURCE/tests/c/common.sh"

: >versions.map
: >known
for header in "$SOURCE"/tests/c/released/*/pmlock.h; do
	release=$(basename "$(dirname "$header")")
	sed -n 's/^[a-z].*[ *]\(pmlock_[a-z_]*\)(.*/\1/p' "$header" | sort >functions
	echo "PMLOCK_${release%.*} { $(comm -13 known functions | sed 's/$/;/') };" >>versions.map
	cp functions known
	mkdir "$release"
	sed 's/.*/void &(void) {}/' functions |
		"$CC" -shared -fPIC -x c - -Wl,-soname,libpmlock.so.0,--version-script=versions.map -o "$release/libpmlock.so"
	"$CC" -Wall -Wextra -Werror -I"$(dirname "$header")" "$SOURCE/tests/c/released/program.c" \
		-L"$release" -lpmlock -o "$release/program"
	same "$(cat functions)" "$(nm -D "$release/program" | sed -n 's/.* U \(pmlock_[a-z_]*\)@PMLOCK_.*/\1/p' | sort)"
	LD_LIBRARY_PATH=$BUILD "$release/program" "$release/pool"
done
same '0.1.0 0.2.0' "$(echo 0.*)"
