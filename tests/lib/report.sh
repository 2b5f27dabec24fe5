# shellcheck shell=sh
# Counts checks for the test scripts. It also runs under BusyBox, in the emulated machine.

passed=0 failed=0 skipped=0

pass() {
	passed=$((passed + 1))
	printf 'ok    %s\n' "$1"
}

fail() {
	failed=$((failed + 1))
	printf 'FAIL  %s\n' "$1"
}

skip() {
	skipped=$((skipped + 1))
	printf 'SKIP  %s\n' "$1"
}

# check DESCRIPTION COMMAND...
# Runs the command in a subshell that stops at its first error, and shows its output if it fails.
# Do not call it from a condition or an && list, where the shell ignores set -e.
check() {
	check_name=$1 check_log=$(mktemp)
	shift
	set +e
	(
		set -e
		"$@"
	) >"$check_log" 2>&1
	check_status=$?
	set -e
	if [ "$check_status" -eq 0 ]; then
		pass "$check_name"
	else
		fail "$check_name"
		tail -n 40 "$check_log" | sed 's/^/      /'
	fi
	rm -f "$check_log"
}

# finish prints the totals, and exits with 0 only if something ran and nothing failed.
finish() {
	echo "$passed passed, $failed failed, $skipped skipped"
	[ "$failed" -eq 0 ] && [ "$passed" -gt 0 ] || exit 1
	exit 0
}

# same GOT WANT
same() {
	[ "$1" = "$2" ] && return
	printf 'got:  %s\nwant: %s\n' "$1" "$2"
	return 1
}

# refused TEXT COMMAND... expects the command to fail and to say TEXT.
refused() {
	refused_text=$1
	shift
	if refused_output=$("$@" 2>&1); then
		printf 'should have failed: %s\n%s\n' "$*" "$refused_output"
		return 1
	fi
	case $refused_output in *"$refused_text"*) return ;; esac
	printf 'failed without saying "%s": %s\n%s\n' "$refused_text" "$*" "$refused_output"
	return 1
}

# await COMMAND... repeats the command until it succeeds. The deadline only catches hangs.
await() {
	await_end=$(($(date +%s) + 90))
	until "$@" >/dev/null 2>&1; do
		if [ "$(date +%s)" -ge "$await_end" ]; then
			echo "gave up waiting for: $*"
			"$@"
			return
		fi
		sleep 0.02
	done
}

# status_is POOL FILTER expects a jq filter to be true of the pool's status.
status_is() {
	status_json=$(pmlock status --json "$1") || return
	[ "$(printf '%s\n' "$status_json" | jq "$2")" = true ] && return
	printf 'not true: %s\n%s\n' "$2" "$status_json"
	return 1
}

# recipe PAGE TEXT prints the page's block of code that has that text, or fails.
recipe() {
	awk -v text="$2" '
		/^```/ { if (inside && index(block, text)) { printf "%s", block; found = 1; exit } inside = !inside; block = ""; next }
		{ block = block $0 "\n" }
		END { exit !found }
	' "$1"
}

# exit_on_signal makes a signal run the EXIT trap, and keeps a second one from cutting that short.
exit_on_signal() { trap 'trap "" HUP INT TERM; exit 130' HUP INT TERM; }
