/*
 * Sleeping for the Go part, on the caller's own stack and with its own signal mask.
 * Go decides what to sleep on and for how long. This adds deadlines, EINTR and ECANCELED.
 */
#include <poll.h>
#include <pthread.h>

#include "futex.h"

enum {
	SECOND = 1000000000,
	/*
	 * Sleeps are measured on CLOCK_MONOTONIC, or setting the time back would put off the
	 * look for a dead holder. So a CLOCK_REALTIME deadline is read again this often.
	 */
	REREAD = SECOND / 5,
	/* How often a sleeper looks for a cancellation whose wake-ups it has missed. */
	RECHECK = SECOND,
	/* How long a wait that signals may end goes on without a proxy. */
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

static int sleep_on_futex(const struct wait *wait, int64_t left, const struct deadline *deadline, const struct caller *caller)
{
	int64_t end = now(CLOCK_MONOTONIC) + left;
	for (const unsigned era = forks; forks == era; left = end - now(CLOCK_MONOTONIC)) {
		int64_t length = left;
		if (caller != NULL) {
			if (request_is_cancelled(caller))
				return ECANCELED;
			length = least(length, RECHECK);
		}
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
	return 0;
}

/* Sleeps on behalf of caller. Returns 0 once Go should look again, or why the call should end. */
static int sleep_once(const struct wait *wait, int64_t length, const struct deadline *deadline, struct caller *caller)
{
	caller->sleeps_on = wait->word; /* pairs with cancel.c's mark */
	int reason = sleep_on_futex(wait, length, deadline, caller);
	caller->sleeps_on = NULL;
	return reason == 0 && request_is_cancelled(caller) ? ECANCELED : reason;
}

/* The short sleeps of a call that has given up. */
static void sleep_briefly(const struct wait *wait)
{
	sleep_on_futex(wait, wait->sleep_ns, NULL, NULL);
}

/* Runs the handlers of signals that came while we were in Go, and says if there were any. */
static bool caught_signal(const struct shield *shield)
{
	return ppoll(NULL, 0, &(struct timespec){0}, &shield->mask) < 0 && errno == EINTR;
}

/*
 * A futex wait cannot change the signal mask, so a handler that runs as a sleep ends goes
 * unnoticed. On a busy machine that is often. So in a long wait that signals may end, a
 * proxy thread takes the sleeps, and the caller sleeps only once.
 */
struct proxy {
	struct wait *wait;
	const struct deadline *deadline;
	struct caller *caller;
	_Atomic int give_up;
	_Atomic uint32_t done;
	int result;
};

static void *run_proxy(void *argument)
{
	struct proxy *d = argument;
	int give_up = 0;
	d->result = MUST_SLEEP;
	for (bool ready = thread_prepare() == 0;
	     ready && (d->result = RUN_GO(goResume(&d->caller->message, d->wait, give_up))) == MUST_SLEEP;) {
		thread_pause();
		if (give_up != 0)
			sleep_briefly(d->wait);
		else if (d->give_up != 0 || (give_up = sleep_once(d->wait, d->wait->sleep_ns, d->deadline, d->caller)) == 0)
			give_up = d->give_up;
	}
	d->done = 1;
	syscall(SYS_futex, &d->done, FUTEX_WAKE_PRIVATE, 1);
	return NULL;
}

/* Returns MUST_SLEEP if there is no thread to be had. */
static int wait_by_proxy(struct wait *wait, const struct shield *shield, const struct deadline *deadline)
{
	const unsigned era = forks;
	struct proxy d = {.wait = wait, .deadline = deadline, .caller = self.caller};
	pthread_t thread;
	if (pthread_create(&thread, NULL, run_proxy, &d) != 0)
		return MUST_SLEEP;
	d.give_up = caught_signal(shield) ? EINTR : 0;
	pthread_sigmask(SIG_SETMASK, &shield->mask, NULL);
	while (!d.done && forks == era) {
		struct timespec timeout = {.tv_sec = INT_MAX};
		if (d.give_up != 0) { /* again and again, since the proxy may be about to sleep */
			futex_wake(__atomic_load_n(&wait->word, __ATOMIC_RELAXED));
			timeout = (struct timespec){.tv_nsec = ALONE};
		}
		if (syscall(SYS_futex, &d.done, FUTEX_WAIT_PRIVATE, 0, &timeout) != 0 && errno == EINTR)
			d.give_up = EINTR;
	}
	block_signals();
	if (forks != era)
		return refuse_after_fork();
	pthread_join(thread, NULL);
	if (d.result > 0)
		self.text = d.caller->message.text;
	return d.result;
}

int wait_out(int result, struct wait *wait, const struct shield *shield, const struct deadline *deadline)
{
	const unsigned era = forks;
	int64_t alone_until = result == MUST_SLEEP && wait->interruptible ? now(CLOCK_MONOTONIC) + ALONE : 0;
	for (int give_up = 0; result == MUST_SLEEP;) {
		thread_pause();
		int64_t length = wait->sleep_ns;
		if (alone_until != 0 && give_up == 0 && (length = least(length, alone_until - now(CLOCK_MONOTONIC))) <= 0) {
			result = wait_by_proxy(wait, shield, deadline);
			alone_until = 0;
			continue;
		}
		if (give_up == 0 && wait->interruptible && caught_signal(shield)) {
			give_up = EINTR;
		} else if (alone_until != 0 && give_up == 0) {
			give_up = sleep_once(wait, length, deadline, self.caller); /* still shielded, so that no signal goes unnoticed */
		} else {
			pthread_sigmask(SIG_SETMASK, &shield->mask, NULL);
			if (forks == era && give_up == 0)
				give_up = sleep_once(wait, length, deadline, self.caller);
			else if (forks == era)
				sleep_briefly(wait);
			block_signals();
		}
		result = forks == era ? RUN_GO(goResume(&self.caller->message, wait, give_up)) : refuse_after_fork();
	}
	return result;
}
