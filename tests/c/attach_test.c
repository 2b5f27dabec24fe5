/* Opening and attaching with deadlines, and who is attached. */
#include "harness.h"

static const struct timespec past = {0};

TEST(a_timed_open_tries_once_and_waits_for_a_stopped_opener)
{
	pmlock_pool *pool;
	OK(pmlock_timedopen(POOL, NULL, &past, &pool));
	int gate = block_gate();
	struct timespec soon = in_ms(CLOCK_MONOTONIC, 10);
	EXPECT(ETIMEDOUT, pmlock_clockopen(POOL, NULL, CLOCK_MONOTONIC, &soon, &pool));
	SAYS("stopped");
	CHECK(pool == NULL && has_passed(CLOCK_MONOTONIC, soon));
	OK(close(gate));
	OK(pmlock_timedopen(POOL, NULL, &past, &pool));
	EXPECT(EINVAL, pmlock_timedopen(POOL, NULL, NULL, &pool));
	EXPECT(EINVAL, pmlock_clockopen(POOL, NULL, CLOCK_THREAD_CPUTIME_ID, &past, &pool));
}

TEST(a_timed_attach_says_what_was_lacking)
{
	pmlock_pool *pool;
	pmlock_participant *me;
	OK(pmlock_open(POOL, &(pmlock_options){.slots = 1}, &pool));
	OK(pmlock_timedattach(pool, "me", &past, &me));
	struct timespec soon = in_ms(CLOCK_MONOTONIC, 10);
	EXPECT(ETIMEDOUT, pmlock_clockattach(pool, "me", CLOCK_MONOTONIC, &soon, &me));
	SAYS("name is in use");
	CHECK(me == NULL && has_passed(CLOCK_MONOTONIC, soon));
	EXPECT(ETIMEDOUT, pmlock_timedattach(pool, NULL, &past, &me));
	SAYS("no free slot");
	EXPECT(EINVAL, pmlock_timedattach(pool, NULL, &(struct timespec){0, -1}, &me));
	EXPECT(EINVAL, pmlock_timedattach(NULL, NULL, NULL, &me));
}

static void *await_name(void *pool)
{
	pmlock_participant *me;
	return (void *)(intptr_t)pmlock_timedattach(pool, "me", NULL, &me);
}

static pthread_t start_awaiting(pmlock_pool *pool)
{
	pthread_t thread;
	OK(pthread_create(&thread, NULL, await_name, pool));
	for (size_t count = 0; count == 0; usleep(200)) {
		pmlock_pool_status *status;
		OK(pmlock_status(pool, &status));
		if ((count = status->attaching_count) != 0) {
			SAME(status->attaching[0]->name, "me");
			CHECK(count == 1 && status->attaching[0]->count == 1);
		}
		pmlock_status_free(status);
	}
	return thread;
}

TEST(a_wait_for_a_name_shows_and_ends_with_the_name_or_the_pool)
{
	pmlock_pool *pool = open_pool(), *other = open_pool();
	pmlock_participant *first = attach(pool, "me");
	pthread_t thread = start_awaiting(pool);
	OK(pmlock_detach(first));
	OK(join_result(thread));
	thread = start_awaiting(other);
	OK(pmlock_close(other));
	EXPECT(ECANCELED, join_result(thread));
}

TEST(status_says_which_process_is_attached)
{
	pmlock_pool *pool = open_pool();
	pmlock_pool_status *status;
	struct timespec before = in_ms(CLOCK_REALTIME, 0);
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	OK(pmlock_status(pool, &status));
	const pmlock_participant_status *holder = status->mutexes[0]->holder;
	CHECK(holder->pid == getpid() && holder->pid_namespace == 0 && holder->command_pid == 0);
	CHECK(holder->attached_at_ns / 1000000000 >= before.tv_sec && holder->held_since_ns == 0);
	CHECK(holder->attached_at_ns / 1000000000 <= in_ms(CLOCK_REALTIME, 0).tv_sec);
	pmlock_status_free(status);
}
