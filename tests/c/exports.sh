#!/bin/sh
# Both libraries export what the header declares, and nothing else.
. "$SOURCE/tests/c/common.sh"

declared=$(sed -n 's/^[a-z].*[ *]\(pmlock_[a-z_]*\)(.*/\1/p' "$SOURCE/cbridge/pmlock.h" | sort)
defined() { nm --defined-only --extern-only "$@" | awk 'NF == 3 && $2 != "A" { print $3 }' | sort; }

same "$declared" "$(defined -D "$BUILD/libpmlock.so" | sed -n 's/@@PMLOCK_[0-9.]*$//p')"
same "$declared" "$(defined -D "$BUILD/libpmlock.so" | sed 's/@.*//')"
same "$declared" "$(defined "$BUILD/libpmlock.a")"
# A variable of Go's that lay elsewhere would keep its parent's value in a child.
same '' "$(nm --format=sysv "$BUILD/go/pmlock_go.o" |
	awk -F'|' '$1 ~ /[.\/]/ && $1 !~ /^[a-zA-Z_]*\.[0-9]+ *$/ && $3 ~ /[bBdD]/ && $7 !~ /^\.(pmlock\.|data\.rel\.ro|tbss)/')"
# The runtime's yield is the one that sleeps.
says pmlockYield objdump --disassemble=runtime.osyield.abi0 "$BUILD/libpmlock.so"
says 'SONAME.*\[libpmlock\.so\.0\]' readelf -d "$BUILD/libpmlock.so"
