#!/bin/sh
# Runs the examples in C, C++ and Python under pmlock crashtest. Each must pass, and must
# fail once any call that protects is taken out, or moved after the next store.
. "$SOURCE/tests/c/common.sh"

export LD_LIBRARY_PATH="$BUILD"

# build SOURCE makes ./program.
build() {
	set -- "$1" -I"$BUILD/include" -I"$SOURCE/cbridge" -L"$BUILD" -lpmlock -o program
	rm -f program
	case $1 in
	*.c) "$CC" "$@" -lpmem ;;
	*.cpp) c++ -std=c++17 "$@" ;;
	*.py) printf '#!/bin/sh\nexec python3 "%s" "$@"\n' "$1" >program && chmod +x program ;;
	esac
}

# crashes STATUS PATTERN ARGUMENTS...
crashes() {
	want=$1 pattern=$2 status=0
	shift 2
	"$BUILD/pmlock" crashtest test.pool --keep . --medium pmem "$@" >said 2>&1 || status=$?
	grep -q -- "$pattern" said || same "$pattern" "$(cat said)"
	same "$want" "$status"
}

# example PATH DATA-SIZE CHECK ARGUMENTS...
example() {
	echo "== $1"
	source=$SOURCE/examples/$1 mutant=mutant.${1##*.} check=$3
	tested="$tested $1"
	rm -f test.pool
	"$BUILD/pmlock" create test.pool --data-size "$2" >/dev/null
	shift 3
	build "$source"
	crashes 0 '^ok: ' --states 30 --check "$check" -- ./program "$@"
	for line in $(grep -nE 'protect[(,]' "$source" | cut -d: -f1); do
		mutants=$((mutants + 1))
		sed "${line}d" "$source" >"$mutant"
		build "$mutant"
		crashes 1 'neither protected nor persisted' -- ./program "$@"
		awk -v n="$line" 'NR == n { call = $0; next } { print } call && /= / { print call; call = "" }' "$source" >"$mutant"
		build "$mutant"
		crashes 1 'changed before it was protected' -- ./program "$@"
	done
}

tested= mutants=0
# shellcheck disable=SC2016 # crashtest's shell expands them
{
	example c/counter.c 4096 'test "$(./program test.pool me | tail -n 1)" -gt "$PMLOCK_RETURNED"' test.pool me
	example cpp/bank.cpp 16 './program test.pool me 0 | tail -n 1 | grep -x -e "-300 300" -e "$PMLOCK_RETURNED 0"' test.pool me 300
	# Its data is no part of the pool, so this only shows that its lock recovers.
	example libpmem/transfer.c 0 './program test.pool data me 0' test.pool data me 3
	example python/counter.py 4096 '"$BUILD/pmlock" run test.pool -- true' test.pool
}
same "$(cd "$SOURCE/examples" && printf ' %s' */*.c */*.cpp */*.py | tr ' ' '\n' | sort)" "$(echo "$tested" | tr ' ' '\n' | sort)"
[ "$mutants" -ge 3 ] || same "a call that protects in each of three examples" "$mutants"

echo "== calls that the library would otherwise make without Go"
cat >calls.c <<'EOF'
#include <pmlock.h>
#include <string.h>

int main(int argc, char **argv)
{
	pmlock_pool *pool;
	pmlock_participant *me;
	void *start;
	if (argc != 2 || pmlock_open("test.pool", NULL, &pool) || pmlock_attach(pool, NULL, &me) || pmlock_data(pool, &start, NULL))
		return 1;
	char *data = start;
	for (int round = 0; round < 3; round++) {
		if (pmlock_lock(me, 0, NULL) || (data[0]++, pmlock_persist(pool, data, 1)) || pmlock_unlock(me, 0) || pmlock_rdlock(me, 0, NULL))
			return 1;
		if (round == 2 && strcmp(argv[1], "store") == 0)
			data[9] = 1;
		if (pmlock_rdunlock(me, 0))
			return 1;
	}
}
EOF
build calls.c
crashes 0 '^ok: 3 sections' -- ./program read
crashes 1 'data\[9:10\] changed under a read lock' -- ./program store
