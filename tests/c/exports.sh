#!/bin/sh
# Both libraries export what the header declares, and nothing else.
. "$SOURCE/tests/c/common.sh"

declared=$(sed -n 's/^[a-z].*[ *]\(pmlock_[a-z_]*\)(.*/\1/p' "$SOURCE/cbridge/pmlock.h" | sort)
defined() { nm --defined-only --extern-only "$@" | awk 'NF == 3 && $2 != "A" { print $3 }' | sort; }

same "$declared" "$(defined -D "$BUILD/libpmlock.so" | sed -n 's/@@PMLOCK_[0-9.]*$//p')"
same "$declared" "$(defined -D "$BUILD/libpmlock.so" | sed 's/@.*//')"
same "$declared" "$(defined "$BUILD/libpmlock.a")"
says 'SONAME.*\[libpmlock\.so\.0\]' readelf -d "$BUILD/libpmlock.so"
