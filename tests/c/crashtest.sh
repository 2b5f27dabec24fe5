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

# passes PATH CHECK ARGUMENTS... tests an example on test.pool.
passes() {
	echo "== $1"
	source=$SOURCE/examples/$1 mutant=mutant.${1##*.} check=$2
	tested="$tested $1"
	shift 2
	arguments=$*
	sed "$briefly" "$source" >"$mutant"
	build "$mutant"
	crashes 0 '^ok: ' --states 30 --check "$check" -- ./program "$@"
}

# spoilt PATTERN EDIT tests that example after an edit by sed.
spoilt() {
	sed "$briefly; $2" "$source" >"$mutant"
	build "$mutant"
	# shellcheck disable=SC2086 # they are words
	crashes 1 "$1" -- ./program $arguments
}

# needs CALL STORE takes out the line with that call, and then moves it after the one with that store.
needs() {
	spoilt "$uncovered" "/$1/d"
	spoilt 'changed before it was protected' "/$1/{h;d}; /$2/G"
}

create() {
	rm -f test.pool
	"$BUILD/pmlock" create test.pool --slots 8 "$@" >/dev/null
}

cat >keys.c <<'EOF'
/* With an argument, deals the keys of examples/c/shards.c. Then fails unless each is there once. */
#include <errno.h>
#include <pmlock.h>

int main(int argc, char **argv)
{
	pmlock_pool *pool;
	pmlock_participant *me;
	void *data;
	if (pmlock_open("test.pool", NULL, &pool) || pmlock_attach(pool, NULL, &me) || pmlock_data(pool, &data, NULL))
		return 1;
	struct { int64_t changes, count, keys[64]; } *shards = data;
	for (int key = 0; argc > 1 && key < 64; key++)
		shards[key % 16].keys[shards[key % 16].count++] = key;
	uint64_t seen = 0, count = 0;
	for (unsigned n = 0; n < 16; n++) {
		int error = pmlock_lock(me, n, NULL);
		for (int i = 0; i < shards[n].count; i++, count++)
			seen |= 1ull << shards[n].keys[i];
		if ((error && error != EOWNERDEAD) || pmlock_unlock(me, n))
			return 1;
	}
	return count != 64 || ~seen != 0;
}
EOF

tested= uncovered='neither protected nor persisted'
briefly='s/range(100)/range(10)/; s/srand((unsigned)getpid());;/int n = 0; n++ < 4;/'
# shellcheck disable=SC2016 # crashtest's shell expands them
{
	create --data-size 4096
	passes c/counter.c 'test "$(./program test.pool me | tail -n 1)" -gt "$PMLOCK_RETURNED"' test.pool me
	cp program counter
	needs 'pmlock_protect(' '++\*counter'

	# Two of its sections add nothing.
	passes python/counter.py 'test "$(./counter test.pool me | tail -n 1)" -gt $((PMLOCK_RETURNED - 2))' test.pool
	needs 'pmlock_protect,' 'count\[0\] = '

	create --data-size 16
	passes cpp/bank.cpp './program test.pool me 0 | tail -n 1 | grep -x -e "-300 300" -e "$PMLOCK_RETURNED 0"' test.pool me 300
	needs 'mutex.protect(' 'savings -= '

	# Its data is no part of the pool, so this only shows that its lock recovers.
	create
	passes libpmem/transfer.c './program test.pool data me 0' test.pool data me 3

	create --mutexes 16 --data-size 8448
	build keys.c
	mv program keys
	./keys deal
	passes c/shards.c './program test.pool me && ./keys' test.pool me
	needs 'pmlock_protectv(' 'target->changes++'
	for part in 'source->count' 'target->keys[^)]*' 'target->count' 'target->changes'; do
		spoilt "$uncovered" "s/PART($part)/{0}/"
	done
	same 3 "$(grep -cE '(taken by Lock|stored before: +Unlock) in process' said)"
	spoilt "$uncovered" 's/pmlock_lock_protect(.*, 1,/pmlock_lock(me, n,/'
}
same "$(cd "$SOURCE/examples" && printf ' %s' */*.c */*.cpp */*.py | tr ' ' '\n' | sort)" "$(echo "$tested" | tr ' ' '\n' | sort)"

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
same 1 "$(grep -c 'taken by RLock in process' said)"
sed -i 's/data\[0\]++/data[1]++/' calls.c
build calls.c
crashes 1 'stored before: *Persist of data\[0:1\] in process [0-9]* (program)' -- ./program read
