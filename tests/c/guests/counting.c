/*
 * Usage: counting POOL [careless]
 * Threads write, read and wait for a counter under the lock. A careless one writes it as a reader.
 */
#include <assert.h>
#include <errno.h>
#include <pmlock.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { ROUNDS = 50 };

static pmlock_pool *pool;
static int careless, count, finished;

static void *work(void *unused)
{
	pmlock_participant *me;
	assert(pmlock_attach_thread(pool, NULL, &me) == 0);
	for (int i = 0; i < ROUNDS; i++, usleep(100)) {
		assert((careless ? pmlock_rdlock : pmlock_lock)(me, 0, NULL) == 0);
		count++;
		assert((careless ? pmlock_rdunlock : pmlock_unlock)(me, 0) == 0);
		assert(pmlock_rdlock(me, 0, NULL) == 0 && count > 0 && pmlock_rdunlock(me, 0) == 0);
	}
	int result = pmlock_lock(me, 1, NULL);
	assert(result == 0 || result == EOWNERDEAD);
	finished++;
	return unused; /* which is a death, and wakes the main thread */
}

int main(int argc, char **argv)
{
	pthread_t threads[2];
	pmlock_participant *me;
	pmlock_pool_status *status;
	careless = argc > 2;
	char *path = strdup(argv[1]);
	assert(pmlock_open(path, &(pmlock_options){.mutexes = 2, .flags = PMLOCK_EMULATE_PMEM}, &pool) == 0);
	assert(pmlock_attach(pool, "main", &me) == 0 && pmlock_lock(me, 1, NULL) == 0);
	for (int i = 0; i < 2; i++)
		assert(pthread_create(&threads[i], NULL, work, NULL) == 0);
	while (finished < 2)
		assert(pmlock_cond_wait(me, 1, NULL) != ECANCELED);
	for (int i = 0; i < 2; i++)
		assert(pthread_join(threads[i], NULL) == 0);
	for (int n = 0; n < 500; n++)
		assert(pmlock_trylock(me, 1, NULL) == EBUSY && strstr(pmlock_errormsg(), "\"main\"") != NULL);
	assert(pmlock_status(pool, &status) == 0);
	printf("%d %s\n", count, status->mutexes[1]->holder->name);
	return pmlock_close(pool);
}
