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
if ! objdump --reloc --disassemble=runtime.osyield.abi0 "$1" | grep -q pmlockYield; then
	echo "FAIL the runtime's yield is not the one that sleeps" >&2
	exit 1
fi
