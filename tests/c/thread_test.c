/* Calls from several threads at once. */
#include "harness.h"

enum { THREADS = 4 };

static pthread_t threads[THREADS];

static void start_threads(void *(*run)(void *), void *argument)
{
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, run, argument));
}

static void join_threads(void)
{
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
}

TEST(any_thread_may_unlock)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a");
	OK(pmlock_lock(a, 0, NULL));
	struct waiter b = {.me = attach(pool, "b")};
	start_waiter(pool, &b);
	OK(pmlock_unlock(a, 0));
	OK(join_waiter(&b));
	EXPECT(EBUSY, pmlock_trylock(a, 0, NULL)); /* the thread's end was no death */
	OK(pmlock_unlock(b.me, 0));
	OK(pmlock_lock(a, 0, NULL));
}

static void *fail_alone(void *unused)
{
	SAME(pmlock_errormsg(), "");
	EXPECT(ENOENT, pmlock_check("theirs"));
	SAYS("theirs");
	return unused;
}

TEST(each_thread_has_its_own_message)
{
	EXPECT(ENOENT, pmlock_check("mine"));
	start_threads(fail_alone, NULL);
	join_threads();
	SAYS("mine");
}

enum { PASSAGES = 200 };
static volatile int counter;

static void *count_up(void *me)
{
	for (int i = 0; i < PASSAGES; i++) {
		OK(pmlock_lock(me, 0, NULL));
		int seen = counter;
		if (i % 50 == 0)
			usleep(200);
		counter = seen + 1;
		OK(pmlock_unlock(me, 0));
	}
	return NULL;
}

TEST(threads_that_share_a_participant_exclude_each_other)
{
	start_threads(count_up, attach(open_pool(), NULL));
	join_threads();
	CHECK(counter == THREADS * PASSAGES);
}

TEST(a_crowd_of_threads_with_a_participant_each_exclude_each_other)
{
	enum { CROWD = 48 };
	pthread_t crowd[CROWD];
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &(pmlock_options){.flags = PMLOCK_EMULATE_PMEM}, &pool));
	for (int i = 0; i < CROWD; i++)
		OK(pthread_create(&crowd[i], NULL, count_up, attach(pool, NULL)));
	for (int i = 0; i < CROWD; i++)
		OK(pthread_join(crowd[i], NULL));
	CHECK(counter == CROWD * PASSAGES);
}

static void *open_and_close(void *unused)
{
	OK(pmlock_close(open_pool()));
	return unused;
}

TEST(threads_race_to_first_use)
{
	start_threads(open_and_close, NULL);
	join_threads();
}

TEST(detach_ends_a_wait)
{
	pmlock_pool *pool = open_pool();
	OK(pmlock_lock(attach(pool, "a"), 0, NULL));
	struct waiter b = {.me = attach(pool, "b")};
	start_waiter(pool, &b);
	OK(pmlock_detach(b.me));
	EXPECT(ECANCELED, join_waiter(&b));
}

/* Whether a call worked. It may fail only because its handle was closed. */
static int worked(int result)
{
	if (result != 0 && result != EOWNERDEAD && result != EINVAL)
		EXPECT(ECANCELED, result);
	return result == 0 || result == EOWNERDEAD;
}

static void *wait_for_turn(void *me)
{
	CHECK(!worked(pmlock_lock(me, 0, NULL)));
	return NULL;
}

TEST(detach_ends_the_waits_of_threads_for_each_other)
{
	pmlock_participant *me = attach(open_pool(), NULL);
	OK(pmlock_lock(me, 0, NULL));
	start_threads(wait_for_turn, me);
	struct timespec soon = in_ms(CLOCK_REALTIME, 20);
	EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
	OK(pmlock_detach(me));
	join_threads();
}

struct race {
	pmlock_pool *pool;
	pmlock_participant *me;
	_Atomic int laps, closers;
};

static void *lock_until_detached(void *argument)
{
	struct race *r = argument;
	while (worked(pmlock_lock(r->me, 0, NULL))) {
		r->laps++;
		sched_yield(); /* so that the others line up */
		worked(pmlock_unlock(r->me, 0));
	}
	return NULL;
}

/* The last to be granted cannot unlock, and so does not wake those behind it. */
TEST(detach_ends_the_waits_behind_a_grant_that_races_with_it)
{
	struct race race = {0};
	OK(pmlock_open(POOL, &(pmlock_options){.flags = PMLOCK_EMULATE_PMEM}, &race.pool));
	for (int round = 0; round < 300; round++) {
		race.me = attach(race.pool, NULL);
		race.laps = 0;
		start_threads(lock_until_detached, &race);
		while (race.laps < 20)
			sched_yield();
		OK(pmlock_detach(race.me));
		join_threads();
	}
}

static void *use_then_close(void *argument)
{
	struct race *r = argument;
	void *data;
	while (worked(pmlock_data(r->pool, &data, NULL))) {
		pmlock_participant *guest;
		pmlock_pool_status *status;
		if (worked(pmlock_lock(r->me, 0, NULL)))
			worked(pmlock_unlock(r->me, 0));
		if (worked(pmlock_attach(r->pool, NULL, &guest)))
			worked(pmlock_detach(guest));
		worked(pmlock_persist(r->pool, data, 64));
		worked(pmlock_status(r->pool, &status));
		pmlock_status_free(status);
		int lap = ++r->laps;
		if (lap > 8)
			worked(pmlock_detach(r->me));
		if (lap > 10)
			r->closers += worked(pmlock_close(r->pool));
	}
	return NULL;
}

TEST(closing_races_with_other_calls)
{
	for (int round = 0; round < 30; round++) {
		struct race race = {.pool = open_pool()};
		race.me = attach(race.pool, NULL);
		start_threads(use_then_close, &race);
		join_threads();
		CHECK(race.closers == 1);
	}
	OK(pmlock_check(POOL));
	OK(pmlock_repair(POOL, 0)); /* nothing was left open */
}

static void *call_while_cancelled(void *finished)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, NULL), *b = attach(pool, NULL);
	OK(pthread_cancel(pthread_self()));
	OK(pmlock_close(open_pool()));
	OK(pmlock_lock(a, 0, NULL));
	struct timespec soon = in_ms(CLOCK_REALTIME, 5);
	EXPECT(ETIMEDOUT, pmlock_timedlock(b, 0, &soon, NULL));
	die_holding(pool, NULL, 1);
	EXPECT(EOWNERDEAD, pmlock_lock(b, 1, NULL));
	OK(truncate(POOL, 0));
	EXPECT(ENODATA, pmlock_unlock(a, 0)); /* this closes a's descriptor */
	OK(pmlock_close(pool));
	*(int *)finished = 1;
	pthread_testcancel();
	return NULL;
}

TEST(no_call_is_a_cancellation_point)
{
	int finished = 0;
	void *result;
	OK(pthread_create(&threads[0], NULL, call_while_cancelled, &finished));
	OK(pthread_join(threads[0], &result));
	CHECK(finished && result == PTHREAD_CANCELED);
}
