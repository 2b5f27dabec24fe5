/* Cancelling waits, and participants that end under other threads or with their own. */
#include <semaphore.h>

#include "harness.h"

static pmlock_pool *pool;
static pmlock_participant *me;
static _Atomic int ended;

static void *ask(void *kind)
{
	int result = kind == (void *)0 ? pmlock_lock(me, 0, NULL)
		: kind == (void *)1 ? pmlock_rdlock(me, 0, NULL)
		: kind == (void *)2 ? pmlock_lock(me, 1, NULL) /* behind this participant's own hold */
		: pmlock_cond_wait(me, 2, NULL);
	SAYS("cancelled");
	ended++;
	return (void *)(intptr_t)result;
}

static void cancel_each_kind(unsigned flags)
{
	enum { KINDS = 4 };
	pthread_t threads[KINDS];
	OK(pmlock_open(POOL, &(pmlock_options){.mutexes = 3, .flags = flags | PMLOCK_EMULATE_PMEM}, &pool));
	pmlock_participant *holder = attach(pool, NULL);
	struct waiter bystander = {.me = attach(pool, NULL)};
	OK(pmlock_lock(holder, 0, NULL));
	start_waiter(pool, &bystander);
	OK(pmlock_lock(me = attach(pool, "me"), 1, NULL));
	OK(pmlock_lock(me, 2, NULL));
	for (intptr_t kind = 0; kind < KINDS; kind++)
		OK(pthread_create(&threads[kind], NULL, ask, (void *)kind));
	for (ended = 0; ended < KINDS; OK(pmlock_cancel(me)))
		usleep(3000);
	for (int kind = 0; kind < KINDS; kind++)
		EXPECT(ECANCELED, join_result(threads[kind]));

	EXPECT(EBUSY, pmlock_trylock(holder, 1, NULL));
	OK(pmlock_unlock(me, 1));
	EXPECT(EPERM, pmlock_unlock(me, 2));
	struct timespec soon = in_ms(CLOCK_REALTIME, 5);
	EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
	OK(pmlock_unlock(holder, 0));
	OK(join_waiter(&bystander));
	OK(pmlock_unlock(bystander.me, 0));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_unlock(me, 0));
	OK(pmlock_close(pool));
	EXPECT(EINVAL, pmlock_cancel(me));
}

TEST(cancel_ends_each_kind_of_wait_and_nothing_else)
{
	cancel_each_kind(0);
	cancel_each_kind(PMLOCK_INTERRUPTIBLE);
	cancel_each_kind(PMLOCK_STRICT_FIFO);
}

static void *lock_fresh_mutexes(void *seed)
{
	unsigned state = (unsigned)(uintptr_t)seed;
	for (int result = 0; result != EINVAL; ended++) {
		unsigned mutex = (unsigned)rand_r(&state) % 512;
		if ((result = pmlock_trylock(me, mutex, NULL)) == 0 || result == EOWNERDEAD)
			pmlock_unlock(me, mutex);
		CHECK(result != ENOTRECOVERABLE);
	}
	return NULL;
}

TEST(close_returns_while_threads_lock_mutexes_for_the_first_time)
{
	pthread_t threads[4];
	for (int round = 0; round < 30; round++) {
		OK(pmlock_open(POOL, &(pmlock_options){.mutexes = 512, .slots = 2, .flags = PMLOCK_EMULATE_PMEM}, &pool));
		me = attach(pool, NULL);
		ended = 0;
		for (intptr_t i = 0; i < 4; i++)
			OK(pthread_create(&threads[i], NULL, lock_fresh_mutexes, (void *)(round * 4 + i)));
		while (ended < 20)
			sched_yield();
		OK(pmlock_close(pool));
		for (int i = 0; i < 4; i++)
			OK(pthread_join(threads[i], NULL));
	}
}

static sem_t inside;
static char *data;

static void *die_inside(void *how)
{
	pmlock_participant *spare;
	OK(pmlock_attach_thread(pool, NULL, &spare));
	OK(pmlock_detach(spare));
	OK(pmlock_attach_thread(pool, NULL, &me));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_protect(me, 0, data, 1));
	data[0] = 1;
	OK(pmlock_lock(attach(pool, NULL), 1, NULL));
	OK(sem_post(&inside));
	if (how == (void *)1)
		pthread_exit(NULL);
	while (how == (void *)2)
		pause();
	return NULL;
}

TEST(a_threads_participant_dies_with_it)
{
	for (intptr_t how = 0; how < 3; how++) {
		pthread_t thread;
		pmlock_participant *other = attach(pool = open_pool(), NULL);
		OK(pmlock_data(pool, (void **)&data, NULL));
		OK(sem_init(&inside, 0, 0));
		OK(pthread_create(&thread, NULL, die_inside, (void *)how));
		OK(sem_wait(&inside));
		if (how == 2) {
			EXPECT(EBUSY, pmlock_trylock(other, 0, NULL));
			OK(pthread_cancel(thread));
		}
		EXPECT(EOWNERDEAD, pmlock_lock(other, 0, NULL));
		CHECK(data[0] == 0);
		OK(pthread_join(thread, NULL));
		EXPECT(EINVAL, pmlock_unlock(me, 0));
		EXPECT(EBUSY, pmlock_trylock(other, 1, NULL)); /* pmlock_attach's lives on */
		OK(pmlock_close(pool));
		OK(unlink(POOL));
	}
}

static void unlock_at_thread_exit(void *held)
{
	OK(pmlock_unlock(held, 0));
}

static void *leave_the_unlock_to_a_destructor(void *unused)
{
	pthread_key_t key;
	OK(pmlock_attach_thread(pool, "worker", &me));
	OK(pmlock_lock(me, 0, NULL));
	OK(pthread_key_create(&key, unlock_at_thread_exit));
	OK(pthread_setspecific(key, me));
	return unused;
}

TEST(a_threads_own_destructors_may_still_unlock)
{
	pthread_t thread;
	pool = open_pool();
	OK(pthread_create(&thread, NULL, leave_the_unlock_to_a_destructor, NULL));
	OK(pthread_join(thread, NULL));
	OK(pmlock_trylock(attach(pool, "worker"), 0, NULL));
}

#define KEEPS_ERRNO(result, call) (errno = EDOM, EXPECT(result, call), CHECK(errno == EDOM))

TEST(no_call_changes_errno)
{
	pmlock_pool_status *status;
	pmlock_participant *other;
	struct timespec soon = in_ms(CLOCK_REALTIME, 50);
	KEEPS_ERRNO(EINVAL, pmlock_open(NULL, NULL, &pool));
	KEEPS_ERRNO(ENOENT, pmlock_check("missing"));
	KEEPS_ERRNO(0, pmlock_open(POOL, NULL, &pool));
	KEEPS_ERRNO(0, pmlock_attach_thread(pool, NULL, &me));
	KEEPS_ERRNO(0, pmlock_attach(pool, NULL, &other));
	KEEPS_ERRNO(0, pmlock_lock(other, 0, NULL));
	KEEPS_ERRNO(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
	soon = in_ms(CLOCK_REALTIME, 5);
	KEEPS_ERRNO(ETIMEDOUT, pmlock_timedrdlock(me, 0, &soon, NULL));
	KEEPS_ERRNO(0, pmlock_cancel(me));
	KEEPS_ERRNO(0, pmlock_status(pool, &status));
	pmlock_status_free(status);
	KEEPS_ERRNO(0, pmlock_close(pool));
}
