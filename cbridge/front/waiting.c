/*
 * Sleeping for the Go part, on the caller's own stack and with its own signal mask.
 * Go decides what to sleep on and for how long. This adds deadlines and EINTR.
 */
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "front.h"

enum {
	SECOND = 1000000000,
	/*
	 * Naps are measured on CLOCK_MONOTONIC, or setting the time back would put off the
	 * look for a dead holder. So a CLOCK_REALTIME deadline is read again this often.
	 */
	REREAD = SECOND / 5,
};

int deadline_set(struct deadline *deadline, int clock_id, const struct timespec *at)
{
	if (at == NULL)
		return fail(EINVAL, "invalid argument: the deadline is NULL; give one, or make the call that takes none");
	if (clock_id != CLOCK_REALTIME && clock_id != CLOCK_MONOTONIC)
		return fail(EINVAL, "invalid argument: clock %d; use CLOCK_MONOTONIC or CLOCK_REALTIME", clock_id);
	if (at->tv_nsec < 0 || at->tv_nsec >= SECOND)
		return fail(EINVAL, "invalid argument: a deadline with tv_nsec %ld; give 0 to 999999999", (long)at->tv_nsec);
	deadline->clock = clock_id;
	deadline->ns = at->tv_sec < 0 ? 0 : at->tv_sec >= INT64_MAX / SECOND ? INT64_MAX : at->tv_sec * SECOND + at->tv_nsec;
	return 0;
}

static int64_t now(clockid_t clock)
{
	struct timespec t;
	clock_gettime(clock, &t);
	return t.tv_sec * SECOND + t.tv_nsec;
}

static int64_t least(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

/* Returns 0 once Go should look again, or why the call should end. */
static int nap(const struct wait *wait, const struct deadline *deadline)
{
	int64_t left = wait->nap_ns, end = now(CLOCK_MONOTONIC) + left;
	for (;; left = end - now(CLOCK_MONOTONIC)) {
		int64_t length = left;
		if (deadline != NULL) {
			int64_t allowed = deadline->ns - now(deadline->clock);
			if (allowed <= 0)
				return ETIMEDOUT;
			length = least(length, deadline->clock == CLOCK_REALTIME ? least(allowed, REREAD) : allowed);
		}
		if (left <= 0)
			return 0;
		/* With a timeout this ends at any handler, SA_RESTART or not. */
		struct timespec timeout = {length / SECOND, length % SECOND};
		if (syscall(SYS_futex, wait->word, FUTEX_WAIT, wait->expect, &timeout) == 0)
			return 0;
		if (errno == EINTR && wait->interruptible)
			return EINTR;
		if (errno != EINTR && errno != ETIMEDOUT)
			return 0;
	}
}

/* Runs the handlers of signals that came while we were in Go, and says if there were any. */
static bool caught_signal(const struct visit *visit)
{
	return ppoll(NULL, 0, &(struct timespec){0}, &visit->mask) < 0 && errno == EINTR;
}

int wait_out(int result, struct wait *wait, struct visit *visit, const struct deadline *deadline)
{
	const unsigned era = forks;
	int give_up = 0;
	while (result == NAPPING) {
		sigset_t shield;
		visit_pause();
		if (give_up == 0 && wait->interruptible && caught_signal(visit)) {
			give_up = EINTR;
		} else {
			pthread_sigmask(SIG_SETMASK, &visit->mask, &shield);
			int reason = nap(wait, give_up == 0 ? deadline : NULL);
			pthread_sigmask(SIG_SETMASK, &shield, NULL);
			give_up = give_up != 0 ? give_up : reason;
		}
		if (forks != era)
			result = fail(ENOSYS, "a signal handler forked during this call, which goes on in the parent; "
			                      "call pmlock_open and pmlock_attach again");
		else
			result = running->resume(&self.message, wait, give_up);
	}
	visit_unshield(visit);
	return result;
}
