#!/bin/sh
# Valgrind finds no error in a correct program.
. "$SOURCE/tests/c/common.sh"

if ! command -v valgrind >/dev/null; then
	echo "Skipped: this needs valgrind."
	exit 77
fi
export LD_LIBRARY_PATH="$BUILD"
"$CC" -g -I"$BUILD/include" "$SOURCE/tests/c/guests/counting.c" -L"$BUILD" -lpmlock -lpthread -o counting
printed=$(valgrind -q --error-exitcode=9 ./counting counting.pool)
same '100 main' "$printed"
