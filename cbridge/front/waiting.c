/*
 * Sleeping for the Go part, on the caller's own stack and with its own signal mask.
 * Go decides what to sleep on and for how long. This adds deadlines and EINTR.
 */
#include <limits.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "front.h"

enum {
	SECOND = 1000000000,
	/*
	 * Sleeps are measured on CLOCK_MONOTONIC, or setting the time back would put off the
	 * look for a dead holder. So a CLOCK_REALTIME deadline is read again this often.
	 */
	REREAD = SECOND / 5,
	/* How long a wait that signals may end goes on without a deputy. */
	ALONE = SECOND / 1000,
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
static int sleep_once(const struct wait *wait, int64_t left, const struct deadline *deadline)
{
	int64_t end = now(CLOCK_MONOTONIC) + left;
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
static bool caught_signal(const struct call *call)
{
	return ppoll(NULL, 0, &(struct timespec){0}, &call->mask) < 0 && errno == EINTR;
}

static int forked_meanwhile(void)
{
	return fail(ENOSYS, "a signal handler forked during this call, which goes on in the parent; "
	                    "call pmlock_open and pmlock_attach again");
}

/*
 * A futex wait cannot change the signal mask, so a handler that runs as a sleep ends goes
 * unnoticed. On a busy machine that is often. So in a long wait that signals may end, a
 * deputy thread takes the sleeps, and the caller sleeps only once.
 */
struct deputy {
	struct wait *wait;
	const struct deadline *deadline;
	message *message;
	_Atomic int give_up;
	_Atomic uint32_t done;
	int result;
};

static void *deputise(void *argument)
{
	struct deputy *d = argument;
	call_prepare();
	int give_up = 0;
	while ((d->result = goResume(d->message, d->wait, give_up)) == MUST_SLEEP) {
		call_pause();
		if (give_up != 0)
			sleep_once(d->wait, d->wait->sleep_ns, NULL);
		else if (d->give_up != 0 || (give_up = sleep_once(d->wait, d->wait->sleep_ns, d->deadline)) == 0)
			give_up = d->give_up;
	}
	d->done = 1;
	syscall(SYS_futex, &d->done, FUTEX_WAKE_PRIVATE, 1);
	return NULL;
}

/* Returns MUST_SLEEP if there is no thread to be had. */
static int wait_by_deputy(struct wait *wait, const struct call *call, const struct deadline *deadline)
{
	const unsigned era = forks;
	struct deputy d = {.wait = wait, .deadline = deadline, .message = &self.message};
	pthread_t thread;
	if (pthread_create(&thread, NULL, deputise, &d) != 0)
		return MUST_SLEEP;
	sigset_t shield;
	d.give_up = caught_signal(call) ? EINTR : 0;
	pthread_sigmask(SIG_SETMASK, &call->mask, &shield);
	while (!d.done && forks == era) {
		struct timespec timeout = {.tv_sec = INT_MAX};
		if (d.give_up != 0) { /* again and again, since the deputy may be about to sleep */
			syscall(SYS_futex, __atomic_load_n(&wait->word, __ATOMIC_RELAXED), FUTEX_WAKE, INT_MAX);
			timeout = (struct timespec){.tv_nsec = ALONE};
		}
		if (syscall(SYS_futex, &d.done, FUTEX_WAIT_PRIVATE, 0, &timeout) != 0 && errno == EINTR)
			d.give_up = EINTR;
	}
	pthread_sigmask(SIG_SETMASK, &shield, NULL);
	if (forks != era)
		return forked_meanwhile();
	pthread_join(thread, NULL);
	return d.result;
}

int wait_out(int result, struct wait *wait, struct call *call, const struct deadline *deadline)
{
	const unsigned era = forks;
	int64_t alone_until = result == MUST_SLEEP && wait->interruptible ? now(CLOCK_MONOTONIC) + ALONE : 0;
	for (int give_up = 0; result == MUST_SLEEP;) {
		call_pause();
		int64_t length = wait->sleep_ns;
		if (alone_until != 0 && give_up == 0 && (length = least(length, alone_until - now(CLOCK_MONOTONIC))) <= 0) {
			result = wait_by_deputy(wait, call, deadline);
			alone_until = 0;
			continue;
		}
		if (give_up == 0 && wait->interruptible && caught_signal(call)) {
			give_up = EINTR;
		} else if (alone_until != 0 && give_up == 0) {
			give_up = sleep_once(wait, length, deadline); /* still shielded, so that no signal goes unnoticed */
		} else {
			sigset_t shield;
			pthread_sigmask(SIG_SETMASK, &call->mask, &shield);
			int reason = sleep_once(wait, length, give_up == 0 ? deadline : NULL);
			pthread_sigmask(SIG_SETMASK, &shield, NULL);
			give_up = give_up != 0 ? give_up : reason;
		}
		result = forks == era ? goResume(&self.message, wait, give_up) : forked_meanwhile();
	}
	call_unshield(call);
	return result;
}
