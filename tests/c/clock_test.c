/* CLOCK_REALTIME is stepped for this process alone: the library calls this clock_gettime. */
#include <sys/syscall.h>

#include "harness.h"

enum { HOUR = 3600 };

static _Atomic long step; /* seconds */

int clock_gettime(clockid_t clock, struct timespec *now)
{
	int result = (int)syscall(SYS_clock_gettime, clock, now);
	if (clock == CLOCK_REALTIME)
		now->tv_sec += step;
	return result;
}

TEST(a_step_forward_ends_a_wait)
{
	pmlock_pool *pool = open_pool();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	struct timespec later = in_ms(CLOCK_REALTIME, HOUR * 1000L);
	struct waiter all[3]; /* they sleep for longer, the further back they are */
	for (int i = 0; i < 3; i++) {
		all[i] = (struct waiter){.me = attach(pool, NULL), .deadline = &later};
		start_waiter(pool, &all[i]);
	}
	step = HOUR;
	for (int i = 0; i < 3; i++)
		EXPECT(ETIMEDOUT, join_waiter(&all[i]));
}

TEST(a_step_back_lengthens_a_wait_which_still_sees_a_death)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL);
	OK(pmlock_lock(holder, 0, NULL));
	struct timespec soon = in_ms(CLOCK_REALTIME, 1000), then = in_ms(CLOCK_MONOTONIC, 1100);
	struct waiter waiter = {.me = attach(pool, NULL), .deadline = &soon};
	start_waiter(pool, &waiter);
	step = -HOUR;
	OK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &then, NULL));
	OK(pmlock_detach(holder));
	EXPECT(EOWNERDEAD, join_waiter(&waiter));
}
