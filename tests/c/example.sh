#!/bin/sh
# Runs a build of the example, and has it meet an interrupted section.
. "$SOURCE/tests/c/common.sh"

counts "$1"
counts "$1"
"$BUILD/pmlock" run counter.pool --as victim -- sh -c 'kill -KILL $$' || true
printed=$("$1" counter.pool victim)
same '"victim" did not finish
3' "$printed"
says 'counter: .*missing/pool' "$1" missing/pool me
