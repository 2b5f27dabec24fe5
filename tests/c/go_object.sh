#!/bin/sh
# Usage: go_object.sh OBJECT
# What cbridge/runtime assumes of the Go part's symbols. runtime_test.c has the rest.
set -eu

# A variable of Go's that lay elsewhere would keep its parent's value in a child.
symbols=$(nm --format=sysv "$1")
strays=$(echo "$symbols" |
	awk -F'|' '$1 ~ /[.\/]/ && $1 !~ /^[a-zA-Z_]*\.[0-9]+ *$/ && $3 ~ /[bBdD]/ && $7 !~ /^\.(pmlock\.|data\.rel\.ro|tbss)/')
if [ -n "$strays" ]; then
	printf 'FAIL image.ld misses these variables:\n%s\n' "$strays" >&2
	exit 1
fi

# calls OBJECT FUNCTION PATTERN
calls() {
	objdump --reloc --disassemble="$2" "$1" | grep -q "$3" && return
	echo "FAIL $2 does not call $3, so a real-time thread may spin there" >&2
	exit 1
}
calls "$1" runtime.osyield.abi0 pmlockYield
calls "$1" 'runtime.(*spanSet).pop' osyield
calls "$1" runtime.casGToPreemptScan osyield
