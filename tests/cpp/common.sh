# shellcheck shell=sh
# Puts a script in a directory of its own, in memory.
set -eu
# shellcheck source=../lib/report.sh
. "$(dirname "$0")/../lib/report.sh"
work=$(mktemp -d -p /dev/shm)
trap 'rm -rf "$work"' EXIT
exit_on_signal
cd "$work"

# killed STEP COMMAND... expects an example to die at that step. See kill_at.c.
killed() {
	killed_step=$1 killed_status=0
	shift
	KILL_AT=$killed_step "$@" >/dev/null || killed_status=$?
	same $killed_status 137
}
