/* Sections under several mutexes, sections whose parts are known beforehand, and downgrades. */
#include "harness.h"

static pmlock_pool *pool;
static pmlock_participant *me, *other;
static char *data;
static const unsigned all[] = {2, 0, 1, 2}, sorted[] = {0, 1, 2};

static void begin(void)
{
	me = attach(pool = open_pool(), "me");
	other = attach(pool, "other");
	OK(pmlock_data(pool, (void **)&data, NULL));
}

/* Expects that of a try on each mutex, and leaves them as they were. */
static void expect_each(int first, int second, int third)
{
	const int wanted[] = {first, second, third};
	for (unsigned mutex = 0; mutex < 3; mutex++) {
		EXPECT(wanted[mutex], pmlock_trylock(other, mutex, NULL));
		if (wanted[mutex] != EBUSY)
			OK(pmlock_rollback(other, mutex));
	}
}

static void change_under_all(char value)
{
	OK(pmlock_protect(me, 0, data, 1));
	OK(pmlock_protect(me, 2, data + 100, 1));
	data[0] = data[100] = value;
}

TEST(a_group_commits_rolls_back_or_is_abandoned_as_one)
{
	pmlock_grant grant;
	begin();
	expect_each(0, 0, 0);
	OK(pmlock_lock(me, 1, &grant)); /* the front has this one */
	OK(pmlock_unlock(me, 1));
	const uint64_t before = grant.sequence;
	OK(pmlock_group_lock(me, all, 4, &grant));
	CHECK(grant.sequence > before);
	change_under_all(1);
	expect_each(EBUSY, EBUSY, EBUSY);
	EXPECT(EINVAL, pmlock_unlock(me, 1));
	EXPECT(EINVAL, pmlock_cond_wait(me, 0, NULL));
	EXPECT(EPERM, pmlock_group_unlock(me, sorted + 1, 2));
	OK(pmlock_cond_signal(me, 1));
	OK(pmlock_group_unlock(me, sorted, 3));
	EXPECT(EPERM, pmlock_group_unlock(me, sorted, 3));
	expect_each(0, 0, 0);

	OK(pmlock_group_lock(me, all, 4, NULL));
	change_under_all(2);
	OK(pmlock_group_rollback(me, all, 4));
	expect_each(0, 0, 0);

	OK(pmlock_group_lock(me, all, 4, NULL));
	change_under_all(3);
	OK(pmlock_group_abandon(me, all, 4));
	expect_each(EOWNERDEAD, EOWNERDEAD, EOWNERDEAD);
	EXPECT(EOWNERDEAD, pmlock_group_lock(other, all, 4, &grant));
	SAME(grant.previous, "me");
	CHECK(grant.rolled_back && data[0] == 1 && data[100] == 1);
}

TEST(bad_groups_take_nothing)
{
	begin();
	EXPECT(EINVAL, pmlock_group_lock(me, NULL, 1, NULL));
	EXPECT(EINVAL, pmlock_group_lock(me, all, 0, NULL));
	EXPECT(EINVAL, pmlock_group_lock(me, all, SIZE_MAX, NULL));
	EXPECT(EINVAL, pmlock_group_lock(me, (unsigned[]){0, 3}, 2, NULL));
	EXPECT(EINVAL, pmlock_group_lock(NULL, all, 4, NULL));
	EXPECT(EINVAL, pmlock_group_timedlock(me, all, 4, NULL, NULL));
	EXPECT(EINVAL, pmlock_group_unlock(NULL, all, 4));
	OK(pmlock_lock(me, 2, NULL));
	EXPECT(EPERM, pmlock_group_unlock(me, all, 1));
	expect_each(0, 0, EBUSY);
}

static void *lock_all(void *unused)
{
	(void)unused;
	return (void *)(intptr_t)pmlock_group_lock(me, all, 4, NULL);
}

static pthread_t start_group_waiter(void)
{
	pthread_t thread;
	OK(pthread_create(&thread, NULL, lock_all, NULL));
	for (size_t count = 0; count == 0; usleep(200)) {
		pmlock_pool_status *status;
		OK(pmlock_status(pool, &status));
		count = status->mutexes[2]->waiter_count;
		pmlock_status_free(status);
	}
	return thread;
}

static void *pass_under_all(void *unused)
{
	(void)unused;
	OK(pmlock_group_lock(me, sorted, 3, NULL));
	return (void *)(intptr_t)pmlock_group_unlock(me, sorted, 3);
}

TEST(no_other_call_touches_the_members_of_a_group_that_still_waits)
{
	begin();
	pthread_t thread;
	OK(pmlock_lock(other, 2, NULL));
	OK(pthread_create(&thread, NULL, pass_under_all, NULL));
	for (size_t waiting = 0; waiting == 0; usleep(200)) {
		pmlock_pool_status *status;
		OK(pmlock_status(pool, &status));
		waiting = status->mutexes[2]->waiter_count;
		pmlock_status_free(status);
	}
	EXPECT(EPERM, pmlock_unlock(me, 0));
	EXPECT(EPERM, pmlock_rollback(me, 0));
	EXPECT(EPERM, pmlock_abandon(me, 0));
	EXPECT(EPERM, pmlock_downgrade(me, 0));
	EXPECT(EPERM, pmlock_protect(me, 0, data, 1));
	EXPECT(EPERM, pmlock_cond_wait(me, 0, NULL));
	EXPECT(EPERM, pmlock_group_unlock(me, sorted, 2));
	EXPECT(EPERM, pmlock_group_unlock(me, sorted, 3));
	EXPECT(EBUSY, pmlock_trylock(other, 0, NULL));
	OK(pmlock_unlock(other, 2));
	OK(join_result(thread));
	OK(pmlock_lock(me, 0, NULL)); /* in the front, and ended in Go */
	OK(pmlock_rollback(me, 0));
	expect_each(0, 0, 0);
}

TEST(a_group_that_gives_up_holds_none_and_clears_no_interruption)
{
	begin();
	pmlock_participant *holder = attach(pool, NULL);
	OK(pmlock_group_timedlock(me, all, 4, &(struct timespec){0}, NULL));
	OK(pmlock_group_unlock(me, all, 4));
	OK(pmlock_lock(holder, 1, NULL));
	OK(pmlock_abandon(holder, 1));
	OK(pmlock_lock(holder, 2, NULL));

	struct timespec soon = in_ms(CLOCK_MONOTONIC, 5);
	EXPECT(ETIMEDOUT, pmlock_group_clocklock(me, all, 4, CLOCK_MONOTONIC, &soon, NULL));
	expect_each(0, EOWNERDEAD, EBUSY);
	pthread_t thread = start_group_waiter();
	OK(pmlock_cancel(me));
	EXPECT(ECANCELED, join_result(thread));
	expect_each(0, EOWNERDEAD, EBUSY);
	thread = start_group_waiter();
	OK(pmlock_detach(me));
	EXPECT(ECANCELED, join_result(thread));
	expect_each(0, EOWNERDEAD, EBUSY);

	me = attach(pool, "me");
	thread = start_group_waiter();
	OK(pmlock_unlock(holder, 2));
	EXPECT(EOWNERDEAD, join_result(thread));
}

enum { THREADS = 4, ROUNDS = 300 };

static void *count_in_pairs(void *seed)
{
	unsigned state = (unsigned)(uintptr_t)seed;
	pmlock_participant *who = state % 2 ? me : other;
	int *counts = (int *)data;
	for (int round = 0; round < ROUNDS; round++) {
		const unsigned pair[] = {(unsigned)rand_r(&state) % 3, (unsigned)rand_r(&state) % 3};
		OK(pmlock_group_lock(who, pair, 2, NULL));
		int seen = counts[pair[0]];
		sched_yield();
		counts[pair[0]] = seen + 1;
		OK(pmlock_group_unlock(who, pair, 2));
		OK(pmlock_lock_protect(who, pair[1], &(pmlock_range){&counts[pair[1]], sizeof(int)}, 1, NULL));
		counts[pair[1]]++;
		OK(pmlock_unlock(who, pair[1]));
	}
	return NULL;
}

TEST(threads_that_share_participants_exclude_each_other_in_groups_and_singly)
{
	pthread_t threads[THREADS];
	begin();
	for (intptr_t i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, count_in_pairs, (void *)i));
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
	const int *counts = (int *)data;
	CHECK(counts[0] + counts[1] + counts[2] == 2 * THREADS * ROUNDS);
}

TEST(a_lock_protects_its_parts_in_the_front_and_in_go)
{
	pmlock_range ranges[20];
	begin();
	for (size_t i = 0; i < 20; i++)
		ranges[i] = (pmlock_range){data + 64 * i, 8};
	for (size_t count = 0; count <= 20; count++) { /* the front takes 16 */
		OK(pmlock_lock_protect(me, 0, ranges, count, NULL));
		OK(pmlock_unlock(me, 0));
		OK(pmlock_timedlock_protect(me, 0, ranges, count, &(struct timespec){0}, NULL));
		OK(pmlock_protect(me, 0, data + 4000, 1));
		data[4000] = 1;
		for (size_t i = 0; i < count; i++)
			data[64 * i] = 1;
		OK(pmlock_detach(me));
		EXPECT(EOWNERDEAD, pmlock_lock_protect(me = attach(pool, "me"), 0, ranges, 1, NULL));
		OK(pmlock_unlock(me, 0));
		CHECK(memchr(data, 1, 4096) == NULL);
	}
}

TEST(a_lock_that_cannot_protect_holds_nothing)
{
	OK(pmlock_open(POOL, &(pmlock_options){.slots = 8, .mutexes = 3, .data_size = 4096, .journal_size = 64, .flags = PMLOCK_EMULATE_PMEM}, &pool));
	begin();
	for (int round = 0; round < 2; round++) {
		EXPECT(ENOBUFS, pmlock_lock_protect(me, 0, &(pmlock_range){data, 4096}, 1, NULL));
		EXPECT(EINVAL, pmlock_lock_protect(me, 0, &(pmlock_range){&round, 4}, 1, NULL));
		EXPECT(EINVAL, pmlock_lock_protect(me, 0, NULL, 1, NULL));
		expect_each(0, 0, 0);
	}
	OK(pmlock_lock(other, 0, NULL));
	struct timespec soon = in_ms(CLOCK_MONOTONIC, 5);
	EXPECT(ETIMEDOUT, pmlock_clocklock_protect(me, 0, &(pmlock_range){data, 8}, 1, CLOCK_MONOTONIC, &soon, NULL));
}

TEST(a_downgrade_commits_and_lets_no_writer_in)
{
	begin();
	EXPECT(EPERM, pmlock_downgrade(me, 0));
	for (char round = 1; round <= 3; round++) {
		struct waiter writer = {.me = other};
		OK(pmlock_lock_protect(me, 0, &(pmlock_range){data, 1}, 1, NULL));
		data[0] = round;
		start_waiter(pool, &writer);
		OK(pmlock_downgrade(me, 0));
		EXPECT(EPERM, pmlock_unlock(me, 0));
		EXPECT(-1, writer.result);
		OK(round == 3 ? pmlock_detach(me) : pmlock_rdunlock(me, 0));
		OK(join_waiter(&writer));
		CHECK(data[0] == round);
		OK(pmlock_unlock(other, 0));
	}
}

static void *lock_two(void *unused)
{
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_lock(me, 1, NULL));
	return unused;
}

TEST(an_unlock_after_a_failed_wait_does_not_end_another_threads_section)
{
	pthread_t thread;
	begin();
	lock_two(NULL);
	EXPECT(ETIMEDOUT, pmlock_cond_timedwait(me, 0, &(struct timespec){0}, NULL));
	EXPECT(EINVAL, pmlock_cond_timedwait(me, 1, NULL, NULL));
	OK(pthread_create(&thread, NULL, lock_two, NULL));
	OK(pthread_join(thread, NULL));
	for (unsigned mutex = 0; mutex < 2; mutex++) {
		EXPECT(EPERM, pmlock_protect(me, mutex, data, 1));
		EXPECT(EPERM, pmlock_cond_wait(me, mutex, NULL));
		EXPECT(EPERM, pmlock_unlock(me, mutex));
		SAYS("wait on its condition failed");
	}
	expect_each(EBUSY, EBUSY, 0);
	OK(pmlock_unlock(me, 0)); /* on purpose, for that thread */

	EXPECT(ETIMEDOUT, pmlock_cond_timedwait(me, 1, &(struct timespec){0}, NULL));
	OK(pmlock_lock(me, 1, NULL)); /* a thread that knows better than to unlock */
	OK(pmlock_unlock(me, 1));
	expect_each(0, 0, 0);
}
