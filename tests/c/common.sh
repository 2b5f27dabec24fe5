# Sourced by the shell tests, which ctest runs with SOURCE and BUILD set. Each works
# in an empty directory outside the checkout.
set -eu

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# same WANT GOT
same() {
	[ "$1" = "$2" ] && return
	printf 'want: %s\ngot:  %s\n' "$1" "$2" >&2
	exit 1
}

# says PATTERN COMMAND...
says() {
	pattern=$1
	shift
	"$@" >said 2>&1 || true
	grep -q -- "$pattern" said || same "$pattern" "$(cat said)"
}

# counts PROGRAM runs a build of the example, which must add one to the pool's counter.
count=0
counts() {
	count=$((count + 1))
	printed=$("$@" "$work/counter.pool" me)
	same "$count" "$printed"
}
