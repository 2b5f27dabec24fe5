/* Shared mode and conditions. */
#include "harness.h"

static const struct timespec past = {0};

TEST(readers_share_and_keep_a_writer_out)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a"), *b = attach(pool, "b"), *writer = attach(pool, "writer");
	pmlock_grant written, read;
	for (int round = 0; round < 3; round++) { /* the first is Go's */
		OK(pmlock_lock(writer, 0, &written));
		EXPECT(EBUSY, pmlock_tryrdlock(a, 0, NULL));
		EXPECT(ETIMEDOUT, pmlock_timedrdlock(a, 0, &past, NULL));
		SAYS("\"writer\"");
		EXPECT(ETIMEDOUT, pmlock_clockrdlock(writer, 0, CLOCK_MONOTONIC, &past, NULL));
		EXPECT(EPERM, pmlock_rdunlock(writer, 0));
		OK(pmlock_unlock(writer, 0));

		OK(pmlock_rdlock(a, 0, &read));
		CHECK(read.sequence == written.sequence && !read.interrupted);
		OK(pmlock_tryrdlock(a, 0, NULL));
		OK(pmlock_timedrdlock(b, 0, &past, NULL));
		EXPECT(EPERM, pmlock_unlock(a, 0));
		pmlock_pool_status *status;
		OK(pmlock_status(pool, &status));
		CHECK(status->mutexes[0]->reader_count == 2);
		SAME(status->mutexes[0]->readers[1]->name, "b");
		pmlock_status_free(status);
		OK(pmlock_rdunlock(b, 0));
		OK(pmlock_rdunlock(a, 0));
		EXPECT(EBUSY, pmlock_trylock(writer, 0, NULL));
		struct waiter waiter = {.me = writer};
		start_waiter(pool, &waiter);
		OK(pmlock_rdunlock(a, 0));
		OK(join_waiter(&waiter));
		OK(pmlock_unlock(writer, 0));
		EXPECT(EPERM, pmlock_rdunlock(a, 0));
	}
}

TEST(a_dead_reader_holds_nothing_and_a_dead_writer_is_reported)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *reader = attach(pool, "reader"), *me = attach(pool, NULL);
	OK(pmlock_rdlock(reader, 0, NULL));
	OK(pmlock_rdlock(reader, 0, NULL));
	OK(pmlock_detach(reader));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_abandon(me, 0));
	for (int round = 0; round < 2; round++) {
		EXPECT(EOWNERDEAD, pmlock_rdlock(me, 0, NULL));
		OK(pmlock_rdunlock(me, 0));
	}
	die_holding(pool, "writer", 1);
	pmlock_participant *writer = attach(pool, "writer");
	EXPECT(EDEADLK, pmlock_rdlock(writer, 1, NULL));
	EXPECT(EDEADLK, pmlock_rdlock(writer, 1, NULL));
}

enum { THREADS = 6, ROUNDS = 3000 };
static _Atomic int readers, writers;

static void *read_and_write(void *me)
{
	for (int i = 0; i < ROUNDS; i++) {
		int writes = i % 10 == 0;
		OK(writes ? pmlock_lock(me, 0, NULL) : pmlock_rdlock(me, 0, NULL));
		CHECK(writes ? ++writers == 1 && readers == 0 : ++readers > 0 && writers == 0);
		if (i % 301 == 0)
			usleep(100);
		CHECK(writes ? readers == 0 && --writers == 0 : writers == 0 && --readers >= 0);
		OK(writes ? pmlock_unlock(me, 0) : pmlock_rdunlock(me, 0));
	}
	return NULL;
}

/* Each pair of threads shares a participant. */
static void run_in_pairs(void *(*run)(void *))
{
	pmlock_pool *pool = open_pool();
	pthread_t threads[THREADS];
	pmlock_participant *me = NULL;
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, run, me = i % 2 ? me : attach(pool, NULL)));
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
	OK(pmlock_check(POOL));
}

TEST(threads_never_read_beside_a_writer)
{
	run_in_pairs(read_and_write);
}

static _Atomic int arrivals;
static int turn;

static void *take_turns(void *me)
{
	int mine = arrivals++;
	OK(pmlock_lock(me, 0, NULL));
	for (int i = 0; i < 100; i++) {
		while (turn % THREADS != mine)
			OK(pmlock_cond_wait(me, 0, NULL));
		turn++;
		OK(pmlock_cond_broadcast(me, 0));
	}
	OK(pmlock_unlock(me, 0));
	return NULL;
}

TEST(a_broadcast_wakes_every_waiter)
{
	run_in_pairs(take_turns);
	CHECK(turn == 100 * THREADS);
}

static int asleep;

static void *await_signal(void *me)
{
	OK(pmlock_lock(me, 0, NULL));
	asleep = 1;
	return (void *)(intptr_t)pmlock_cond_wait(me, 0, NULL);
}

/* Returns with the mutex held by other. */
static pthread_t start_awaiting(pmlock_participant *me, pmlock_participant *other)
{
	pthread_t thread;
	asleep = 0;
	OK(pthread_create(&thread, NULL, await_signal, me));
	for (OK(pmlock_lock(other, 0, NULL)); !asleep; OK(pmlock_lock(other, 0, NULL))) {
		OK(pmlock_unlock(other, 0));
		usleep(200);
	}
	return thread;
}

TEST(a_wait_ends_with_a_signal_a_rollback_a_death_or_its_participant)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, NULL), *other = attach(pool, NULL);
	pthread_t thread = start_awaiting(me, other);
	OK(pmlock_cond_signal(other, 0));
	OK(pmlock_unlock(other, 0));
	OK(join_result(thread));
	OK(pmlock_unlock(me, 0));

	thread = start_awaiting(me, other);
	OK(pmlock_rollback(other, 0));
	OK(join_result(thread));
	OK(pmlock_unlock(me, 0));

	thread = start_awaiting(me, other);
	OK(pmlock_detach(other));
	EXPECT(EOWNERDEAD, join_result(thread));
	OK(pmlock_unlock(me, 0));

	thread = start_awaiting(me, attach(pool, NULL));
	OK(pmlock_detach(me));
	EXPECT(ECANCELED, join_result(thread));
}

TEST(a_wait_commits_and_after_an_error_the_mutex_is_not_held)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, NULL);
	char *data;
	OK(pmlock_data(pool, (void **)&data, NULL));
	EXPECT(EPERM, pmlock_cond_wait(me, 0, NULL));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_protect(me, 0, data, 1));
	*data = 1;
	struct timespec soon = in_ms(CLOCK_MONOTONIC, 10);
	EXPECT(ETIMEDOUT, pmlock_cond_clockwait(me, 0, CLOCK_MONOTONIC, &soon, NULL));
	CHECK(has_passed(CLOCK_MONOTONIC, soon));
	OK(pmlock_trylock(me, 0, NULL));
	EXPECT(EINVAL, pmlock_cond_timedwait(me, 0, NULL, NULL));
	OK(pmlock_trylock(me, 0, NULL));
	EXPECT(ETIMEDOUT, pmlock_cond_timedwait(me, 0, &past, NULL));
	OK(pmlock_trylock(me, 0, NULL));
	OK(pmlock_rollback(me, 0));
	CHECK(*data == 1);
}
