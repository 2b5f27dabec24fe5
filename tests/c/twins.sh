#!/bin/sh
# Compares the front's passages with Go's, instruction by instruction.
set -eu
[ "$(uname -m)" = x86_64 ] || exit 77
PMLOCK_TRACED_FRONT=$1 exec "$GO" test -C "$SOURCE" -count=1 -run Twin ./tests/instructions
