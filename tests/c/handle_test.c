/* NULL, stale and made-up handles. */
#include "harness.h"

static void refuse_pool(pmlock_pool *pool)
{
	void *data;
	pmlock_participant *me;
	pmlock_pool_status *status;
	EXPECT(EINVAL, pmlock_data(pool, &data, NULL));
	EXPECT(EINVAL, pmlock_persist(pool, NULL, 0));
	EXPECT(EINVAL, pmlock_attach(pool, NULL, &me));
	EXPECT(EINVAL, pmlock_attach_thread(pool, NULL, &me));
	EXPECT(EINVAL, pmlock_status(pool, &status));
	EXPECT(EINVAL, pmlock_release(pool, 0));
	EXPECT(EINVAL, pmlock_close(pool));
	CHECK(data == NULL && me == NULL && status == NULL);
	SAYS("pmlock_open");
}

static void refuse_participant(pmlock_participant *me)
{
	size_t count;
	const struct timespec past = {0};
	EXPECT(EINVAL, pmlock_lock(me, 0, NULL));
	EXPECT(EINVAL, pmlock_trylock(me, 0, NULL));
	EXPECT(EINVAL, pmlock_timedlock(me, 0, &past, NULL));
	EXPECT(EINVAL, pmlock_clocklock(me, 0, CLOCK_MONOTONIC, &past, NULL));
	EXPECT(EINVAL, pmlock_unlock(me, 0));
	EXPECT(EINVAL, pmlock_abandon(me, 0));
	EXPECT(EINVAL, pmlock_protect(me, 0, NULL, 0));
	EXPECT(EINVAL, pmlock_rollback(me, 0));
	EXPECT(EINVAL, pmlock_rdlock(me, 0, NULL));
	EXPECT(EINVAL, pmlock_rdunlock(me, 0));
	EXPECT(EINVAL, pmlock_cond_wait(me, 0, NULL));
	EXPECT(EINVAL, pmlock_cond_signal(me, 0));
	EXPECT(EINVAL, pmlock_interrupted(me, NULL, 0, &count));
	EXPECT(EINVAL, pmlock_cancel(me));
	EXPECT(EINVAL, pmlock_detach(me));
}

static void refuse_junk(void)
{
	void *junk[] = {NULL, (void *)1, (void *)-1, &junk};
	for (size_t i = 0; i < sizeof junk / sizeof *junk; i++) {
		refuse_pool(junk[i]);
		refuse_participant(junk[i]);
	}
}

TEST(made_up_handles_are_invalid)
{
	refuse_junk(); /* before first use */
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, NULL);
	refuse_junk();
	refuse_pool((pmlock_pool *)me);
	refuse_participant((pmlock_participant *)pool);
	OK(pmlock_lock(me, 0, NULL));
}

TEST(stale_handles_stay_invalid)
{
	pmlock_pool *pool = open_pool(), *kept = open_pool();
	pmlock_participant *old = attach(pool, "me"), *bystander = attach(kept, NULL);
	OK(pmlock_lock(old, 0, NULL));
	OK(pmlock_unlock(old, 0));
	OK(pmlock_detach(old));
	pmlock_participant *successor = attach(pool, "me");
	OK(pmlock_lock(successor, 0, NULL)); /* the front has it in the same place */
	refuse_participant(old);
	OK(pmlock_unlock(successor, 0));
	refuse_participant(old);
	OK(pmlock_close(pool));
	attach(open_pool(), "me");
	refuse_pool(pool);
	refuse_participant(successor);
	OK(pmlock_lock(bystander, 0, NULL));
}

TEST(required_pointers_are_checked)
{
	pmlock_pool *pool = open_pool(), *other;
	pmlock_participant *me = attach(pool, NULL);
	pmlock_pool_status *status;
	size_t count;
	EXPECT(EINVAL, pmlock_open(NULL, NULL, &other));
	SAYS("pmlock_open needs path");
	EXPECT(EINVAL, pmlock_open("", NULL, &other));
	EXPECT(EINVAL, pmlock_open(POOL, NULL, NULL));
	EXPECT(EINVAL, pmlock_data(pool, NULL, NULL));
	EXPECT(EINVAL, pmlock_attach(pool, NULL, NULL));
	EXPECT(EINVAL, pmlock_interrupted(me, NULL, 1, &count));
	EXPECT(EINVAL, pmlock_interrupted(me, NULL, 0, NULL));
	EXPECT(EINVAL, pmlock_status(pool, NULL));
	EXPECT(EINVAL, pmlock_inspect(NULL, &status));
	EXPECT(EINVAL, pmlock_inspect(POOL, NULL));
	EXPECT(EINVAL, pmlock_check(NULL));
	EXPECT(EINVAL, pmlock_repair(NULL, 0));
	EXPECT(EINVAL, pmlock_upgrade(NULL, 0));
}
