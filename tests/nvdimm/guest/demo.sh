# shellcheck shell=sh disable=SC2154
# The demo ends by checking its pool, and removes one that is a file.
demo() {
	pmlock demo "$1" >/tmp/demo || { cat /tmp/demo && return 1; }
	grep -E '^(pool|passages|kills|re-entries)' /tmp/demo | tr -s ' ' | sed 's/^/      /' >/dev/ttyS1
	grep '^pool: .*every-step' /tmp/demo | grep -v emulated
	grep '^re-entries: *[1-9]' /tmp/demo
	grep '^the books balance' /tmp/demo
}

demo_on_device() {
	blank "$scratch"
	demo "$scratch"
	pmlock check "$scratch"
}

check "fsdax: the demo balances its books" demo /dax/demo.pool
check "devdax: the demo balances its books" demo_on_device
