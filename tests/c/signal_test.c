/* What the Go runtime does, and does not do, to the host's signals. */
#include <setjmp.h>

#include "harness.h"

static _Atomic int caught;

static void note(int number)
{
	(void)number;
	caught++;
}

static void handle(int number, void (*handler)(int), int flags)
{
	OK(sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL));
}

static struct sigaction action(int number)
{
	struct sigaction now;
	OK(sigaction(number, NULL, &now));
	return now;
}

TEST(signals_do_not_end_a_wait)
{
	handle(SIGUSR1, note, SA_ONSTACK); /* and no SA_RESTART */
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL);
	struct timespec later = in_ms(CLOCK_REALTIME, 600000);
	struct waiter waiters[] = {{.me = attach(pool, NULL)}, {.me = attach(pool, NULL), .deadline = &later}};
	for (int i = 0; i < 2; i++) {
		OK(pmlock_lock(holder, 0, NULL));
		start_waiter(pool, &waiters[i]);
		for (caught = 0; caught < 20; usleep(200))
			OK(pthread_kill(waiters[i].thread, SIGUSR1));
		EXPECT(-1, waiters[i].result);
		OK(pmlock_unlock(holder, 0));
		OK(join_waiter(&waiters[i]));
		OK(pmlock_unlock(waiters[i].me, 0));
	}
}

/* If one of Go's threads had a signal unblocked, it would end the process. */
TEST(sigwait_gets_signals_that_were_blocked_after_first_use)
{
	open_pool();
	const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGPIPE, SIGURG, SIGRTMIN + 1};
	for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
		sigset_t set, before;
		int got;
		sigemptyset(&set);
		sigaddset(&set, numbers[i]);
		OK(pthread_sigmask(SIG_BLOCK, &set, &before));
		CHECK(!sigismember(&before, numbers[i]));
		OK(kill(getpid(), numbers[i]));
		OK(sigwait(&set, &got));
		CHECK(got == numbers[i]);
	}
}

/* The manual names the exceptions. This fails if a later Go has others. */
TEST(a_blocked_thread_stays_blocked_but_for_the_documented_signals)
{
	sigset_t mask;
	sigfillset(&mask);
	sigdelset(&mask, SIGALRM); /* the harness's hang deadline */
	OK(pthread_sigmask(SIG_SETMASK, &mask, NULL));
	open_pool();
	OK(pthread_sigmask(SIG_SETMASK, NULL, &mask));
	const int excused[] = {SIGCHLD, SIGPROF, SIGRTMIN, SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGSTKFLT,
	                       SIGKILL, SIGSTOP, SIGALRM};
	for (size_t i = 0; i < sizeof excused / sizeof *excused; i++)
		sigaddset(&mask, excused[i]);
	for (int number = 1; number <= SIGRTMAX; number = number == SIGSYS ? SIGRTMIN : number + 1)
		CHECK(sigismember(&mask, number));
}

TEST(the_host_keeps_its_handlers)
{
	signal(SIGPIPE, SIG_IGN);
	handle(SIGURG, note, SA_ONSTACK);
	handle(SIGCHLD, note, SA_ONSTACK);
	open_pool();
	CHECK(action(SIGPIPE).sa_handler == SIG_IGN && action(SIGFPE).sa_handler == SIG_DFL);
	OK(raise(SIGURG));
	CHECK(caught == 1);
	pid_t child = spawn();
	if (child == 0)
		_exit(0);
	while (caught < 2)
		usleep(200);
	OK(reap(child));
}

static void expect_truncation_errors(void)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL), *late = attach(pool, NULL);
	pmlock_pool_status *status;
	void *data;
	OK(pmlock_data(pool, &data, NULL));
	OK(pmlock_lock(holder, 0, NULL));
	struct waiter waiter = {.me = attach(pool, NULL)};
	start_waiter(pool, &waiter);
	OK(truncate(POOL, 0));
	EXPECT(ENODATA, join_waiter(&waiter));
	EXPECT(ENODATA, pmlock_lock(late, 1, NULL));
	EXPECT(ENODATA, pmlock_unlock(holder, 0));
	EXPECT(ECANCELED, pmlock_lock(holder, 0, NULL));
	SAYS("truncated");
	EXPECT(ENODATA, pmlock_persist(pool, data, 8));
	EXPECT(ENODATA, pmlock_status(pool, &status));
	EXPECT(ECANCELED, pmlock_detach(holder));
	EXPECT(EINVAL, pmlock_detach(holder));
	OK(pmlock_close(pool));
}

TEST(truncation_during_a_call_is_an_error)
{
	expect_truncation_errors();
}

#ifndef STATIC_LIBRARY /* the rest need a time before first use */

TEST(earlier_handlers_are_moved_to_the_signal_stack)
{
	handle(SIGTERM, note, 0);
	handle(SIGPIPE, note, 0);
	open_pool();
	CHECK(action(SIGTERM).sa_flags & action(SIGPIPE).sa_flags & SA_ONSTACK);
	OK(raise(SIGTERM));
	OK(raise(SIGPIPE));
	CHECK(caught == 2);
}

static void touch_vanished_data(void)
{
	void *data;
	OK(pmlock_data(open_pool(), &data, NULL));
	OK(truncate(POOL, 0));
	*(volatile char *)data = 1;
}

static void write_to_broken_pipe(void)
{
	int ends[2];
	open_pool();
	OK(pipe(ends));
	OK(close(ends[0]));
	CHECK(write(ends[1], "", 1) < 0);
}

static int outcome_of(void (*run)(void))
{
	pid_t child = spawn();
	if (child == 0) {
		run();
		_exit(0);
	}
	return reap(child);
}

TEST(the_hosts_own_faults_end_it_as_usual)
{
	EXPECT(-SIGPIPE, outcome_of(write_to_broken_pipe));
	EXPECT(-SIGBUS, outcome_of(touch_vanished_data));
}

static sigjmp_buf recovery;

static void jump_back(int number)
{
	siglongjmp(recovery, number);
}

TEST(an_earlier_sigbus_handler_gets_only_the_hosts_faults)
{
	handle(SIGBUS, jump_back, 0);
	if (sigsetjmp(recovery, 1) == 0) {
		expect_truncation_errors();
		caught++;
		touch_vanished_data();
		caught++;
	}
	CHECK(caught == 1);
}

#endif
