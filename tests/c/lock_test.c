/* Grants, deadlines and dead holders. */
#include <limits.h>

#include "harness.h"

TEST(lock_excludes_and_counts)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a"), *b = attach(pool, "b");
	pmlock_grant first, second;
	memset(&first, 0xff, sizeof first);
	OK(pmlock_lock(a, 0, &first));
	CHECK(!first.interrupted && first.previous[0] == 0 && !first.rolled_back && first.reserved[11] == 0);
	EXPECT(EBUSY, pmlock_trylock(b, 0, NULL));
	SAYS("\"a\"");
	EXPECT(EPERM, pmlock_unlock(b, 0));
	EXPECT(EPERM, pmlock_abandon(b, 0));
	OK(pmlock_trylock(b, 1, NULL));
	OK(pmlock_unlock(a, 0));
	OK(pmlock_trylock(b, 0, &second));
	CHECK(second.sequence > first.sequence);
	EXPECT(EINVAL, pmlock_lock(a, 3, NULL));
	EXPECT(EINVAL, pmlock_unlock(a, UINT_MAX));
}

TEST(ownerdead_means_granted)
{
	pmlock_pool *pool = open_pool();
	char name[PMLOCK_MAX_NAME_LENGTH + 1] = {0};
	memset(name, 'n', PMLOCK_MAX_NAME_LENGTH);
	die_holding(pool, name, 0);
	pmlock_participant *other = attach(pool, "other"), *me = attach(pool, name);
	EXPECT(EBUSY, pmlock_trylock(other, 0, NULL));
	pmlock_grant grant;
	EXPECT(EOWNERDEAD, pmlock_lock(me, 0, &grant));
	CHECK(grant.interrupted == 1);
	SAME(grant.previous, name);
	SAYS("granted");
	OK(pmlock_abandon(me, 0));
	EXPECT(EOWNERDEAD, pmlock_trylock(other, 0, NULL));
	OK(pmlock_abandon(other, 0));
	EXPECT(EOWNERDEAD, pmlock_timedlock(other, 0, &(struct timespec){0}, NULL));
	OK(pmlock_unlock(other, 0));
	OK(pmlock_lock(me, 0, NULL));
}

TEST(interrupted_lists_held_mutexes)
{
	pmlock_pool *pool = open_pool();
	die_holding(pool, "me", 2);
	die_holding(pool, "me", 1);
	pmlock_participant *me = attach(pool, "me");
	unsigned list[2] = {9, 9};
	size_t count;
	EXPECT(ERANGE, pmlock_interrupted(me, NULL, 0, &count));
	CHECK(count == 2);
	EXPECT(ERANGE, pmlock_interrupted(me, list, 1, &count));
	CHECK(list[0] == 1 && list[1] == 9);
	OK(pmlock_interrupted(me, list, SIZE_MAX, &count));
	CHECK(count == 2 && list[0] == 1 && list[1] == 2);
	OK(pmlock_interrupted(attach(pool, NULL), NULL, 0, &count));
	CHECK(count == 0);
}

TEST(dead_holders_are_taken_over)
{
	pmlock_pool *pool = open_pool(), *impatient;
	pmlock_participant *me = attach(pool, "me");
	pmlock_grant grant;
	die_holding(pool, NULL, 0);
	EXPECT(EOWNERDEAD, pmlock_lock(me, 0, &grant));
	SAME(grant.previous, "");
	EXPECT(EBUSY, pmlock_release(pool, 0));

	EXPECT(EPERM, pmlock_release(pool, 1));
	die_holding(pool, "released", 1);
	OK(pmlock_release(pool, 1));
	EXPECT(EOWNERDEAD, pmlock_lock(me, 1, &grant));
	SAME(grant.previous, "released");

	die_holding(pool, "late", 2);
	OK(pmlock_open(POOL, &(pmlock_options){.take_over_after_ns = 1000000}, &impatient));
	EXPECT(EOWNERDEAD, pmlock_lock(attach(impatient, NULL), 2, &grant));
	SAME(grant.previous, "late");
}

TEST(a_past_deadline_takes_a_free_mutex)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a"), *b = attach(pool, "b");
	const struct timespec past[] = {{0, 0}, {-1, 0}, {LONG_MIN, 0}, in_ms(CLOCK_REALTIME, 0)};
	for (size_t i = 0; i < sizeof past / sizeof *past; i++) {
		OK(pmlock_timedlock(a, 0, &past[i], NULL));
		EXPECT(ETIMEDOUT, pmlock_timedlock(b, 0, &past[i], NULL));
		EXPECT(ETIMEDOUT, pmlock_timedlock(a, 0, &past[i], NULL));
		OK(pmlock_unlock(a, 0));
	}
}

TEST(a_timeout_is_never_early_and_names_the_holder)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a"), *b = attach(pool, "b");
	OK(pmlock_lock(a, 0, NULL));
	for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
		struct timespec deadline = in_ms(clock, 20);
		EXPECT(ETIMEDOUT, pmlock_clocklock(b, 0, clock, &deadline, NULL));
		CHECK(has_passed(clock, deadline));
		SAYS("\"a\"");
	}
	OK(pmlock_unlock(a, 0));
	OK(pmlock_lock(a, 0, NULL)); /* b's request cleared itself */
}

TEST(the_latest_deadline_waits)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *a = attach(pool, "a");
	OK(pmlock_lock(a, 0, NULL));
	struct waiter waiter = {.me = attach(pool, "b"), .deadline = &(struct timespec){LONG_MAX, 999999999}};
	start_waiter(pool, &waiter);
	OK(pmlock_unlock(a, 0));
	OK(join_waiter(&waiter));
}

TEST(bad_deadlines_are_refused)
{
	pmlock_participant *me = attach(open_pool(), NULL);
	EXPECT(EINVAL, pmlock_timedlock(me, 0, NULL, NULL));
	EXPECT(EINVAL, pmlock_clocklock(me, 0, CLOCK_MONOTONIC, NULL, NULL));
	EXPECT(EINVAL, pmlock_timedlock(me, 0, &(struct timespec){0, -1}, NULL));
	EXPECT(EINVAL, pmlock_timedlock(me, 0, &(struct timespec){0, 1000000000}, NULL));
	EXPECT(EINVAL, pmlock_clocklock(me, 0, CLOCK_PROCESS_CPUTIME_ID, &(struct timespec){0}, NULL));
}
