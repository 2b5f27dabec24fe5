#!/bin/sh
# ThreadSanitizer reports no race on data that the lock guards, and still reports one that it does not.
. "$SOURCE/tests/c/common.sh"

export LD_LIBRARY_PATH="$BUILD"
# Older sanitizer runtimes can fail to start at a random address.
fixed() { setarch "$(uname -m)" -R "$@"; }
if ! echo 'int main(void) {}' | "$CC" -fsanitize=thread -x c - -o probe || ! fixed ./probe; then
	echo "Skipped: ThreadSanitizer does not run here."
	exit 77
fi
"$CC" -g -fsanitize=thread -I"$BUILD/include" "$SOURCE/tests/c/guests/counting.c" -L"$BUILD" -lpmlock -lpthread -o counting
printed=$(fixed ./counting careful.pool)
same '100 main' "$printed"
says 'ThreadSanitizer: data race' fixed ./counting careless.pool careless
