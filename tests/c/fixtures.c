/* Pools, holders and waiters for the cases to start from. */
#include <fcntl.h>

#include "harness.h"

pmlock_pool *open_pool(void)
{
	pmlock_options options = {.slots = 8, .mutexes = 3, .data_size = 4096, .flags = PMLOCK_EMULATE_PMEM};
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &options, &pool));
	return pool;
}

pmlock_participant *attach(pmlock_pool *pool, const char *name)
{
	pmlock_participant *me;
	OK(pmlock_attach(pool, name, &me));
	return me;
}

void die_holding(pmlock_pool *pool, const char *name, unsigned mutex)
{
	pmlock_participant *me = attach(pool, name);
	OK(pmlock_lock(me, mutex, NULL));
	OK(pmlock_detach(me));
}

int block_gate(void)
{
	int fd = open(POOL, O_RDWR);
	OK(fcntl(fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK, .l_len = 1}));
	return fd;
}

struct timespec in_ms(clockid_t clock, long ms)
{
	struct timespec now;
	OK(clock_gettime(clock, &now));
	long ns = now.tv_nsec + ms * 1000000;
	return (struct timespec){now.tv_sec + ns / 1000000000, ns % 1000000000};
}

static void *wait_for_lock(void *argument)
{
	struct waiter *w = argument;
	w->result = w->deadline ? pmlock_timedlock(w->me, 0, w->deadline, NULL) : pmlock_lock(w->me, 0, NULL);
	return NULL;
}

size_t waiters(pmlock_pool *pool)
{
	pmlock_pool_status *status;
	OK(pmlock_status(pool, &status));
	size_t count = status->mutexes[0]->waiter_count;
	pmlock_status_free(status);
	return count;
}

void start_waiter(pmlock_pool *pool, struct waiter *waiter)
{
	size_t before = waiters(pool);
	waiter->result = -1;
	OK(pthread_create(&waiter->thread, NULL, wait_for_lock, waiter));
	while (waiters(pool) == before) {
		EXPECT(-1, waiter->result);
		usleep(200);
	}
}

int join_waiter(struct waiter *waiter)
{
	OK(pthread_join(waiter->thread, NULL));
	return waiter->result;
}

int has_passed(clockid_t clock, struct timespec deadline)
{
	struct timespec now = in_ms(clock, 0);
	return now.tv_sec > deadline.tv_sec || (now.tv_sec == deadline.tv_sec && now.tv_nsec >= deadline.tv_nsec);
}

int join_result(pthread_t thread)
{
	void *result;
	OK(pthread_join(thread, &result));
	return (int)(intptr_t)result;
}
