/*
 * Usage: shards POOL NAME
 * A worker for the sharded store of examples/shards, which creates the pool and kills its workers.
 * It moves keys under two mutexes, and rotates them under one. The name "" is anonymous.
 */
#include <errno.h>
#include <pmlock.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { SHARDS = 16, KEYS = 64 };

/* Shard n is under mutex n. */
static struct shard {
	int64_t changes, count, keys[KEYS];
} *shards;

static pmlock_participant *me;

#define PART(object) {&(object), sizeof(object)}

/* EOWNERDEAD is a grant. Every change here is protected, so there is nothing to repair. */
static void must(int result)
{
	if (result != 0 && result != EOWNERDEAD) {
		fprintf(stderr, "shards: %s\n", pmlock_errormsg());
		exit(1);
	}
}

/* Takes the last key of one shard to another. Nobody sees it in both, or in neither. */
static void move(unsigned from, unsigned to)
{
	const unsigned both[] = {from, to};
	struct shard *source = &shards[from], *target = &shards[to];
	must(pmlock_group_lock(me, both, 2, NULL));
	if (from != to && source->count > 0) {
		const pmlock_range parts[] = {
			PART(source->count), PART(target->keys[target->count]), PART(target->count), PART(target->changes),
		};
		must(pmlock_protectv(me, from, parts, 4));
		target->keys[target->count++] = source->keys[--source->count];
		target->changes++;
	}
	must(pmlock_group_unlock(me, both, 2));
}

/* Makes a shard's first key its last. */
static void rotate(unsigned n)
{
	struct shard *one = &shards[n];
	must(pmlock_lock_protect(me, n, &(pmlock_range)PART(*one), 1, NULL));
	for (int64_t i = 0; i + 1 < one->count; i++) {
		int64_t key = one->keys[i];
		one->keys[i] = one->keys[i + 1];
		one->keys[i + 1] = key;
	}
	one->changes++;
	must(pmlock_unlock(me, n));
}

static unsigned any_shard(void)
{
	return (unsigned)rand() % SHARDS;
}

int main(int argc, char **argv)
{
	if (argc != 3) {
		fputs("usage: shards POOL NAME\n", stderr);
		return 2;
	}
	pmlock_options options = {.mutexes = SHARDS, .data_size = SHARDS * sizeof *shards, .flags = PMLOCK_MUST_EXIST};
	pmlock_pool *pool;
	void *data;
	must(pmlock_open(argv[1], &options, &pool));
	must(pmlock_data(pool, &data, NULL));
	must(pmlock_attach(pool, argv[2], &me));
	shards = data;

	/* Others wait for what this name died holding. Its changes are back already. */
	unsigned interrupted[SHARDS];
	size_t count;
	must(pmlock_interrupted(me, interrupted, SHARDS, &count));
	for (size_t i = 0; i < count; i++) {
		must(pmlock_lock(me, interrupted[i], NULL));
		must(pmlock_unlock(me, interrupted[i]));
	}

	for (srand((unsigned)getpid());; rotate(any_shard()))
		move(any_shard(), any_shard());
}
