/* What the Go runtime does, and does not do, to the host's signals. */
#include <linux/futex.h>
#include <setjmp.h>
#include <sys/syscall.h>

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
	handle(SIGUSR1, note, 0); /* no SA_RESTART */
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL);
	struct timespec later = in_ms(CLOCK_REALTIME, 600000);
	struct waiter both[] = {{.me = attach(pool, NULL)}, {.me = attach(pool, NULL), .deadline = &later}};
	for (int i = 0; i < 2; i++) {
		OK(pmlock_lock(holder, 0, NULL));
		start_waiter(pool, &both[i]);
		for (caught = 0; caught < 20; usleep(200))
			OK(pthread_kill(both[i].thread, SIGUSR1));
		EXPECT(-1, both[i].result);
		OK(pmlock_unlock(holder, 0));
		OK(join_waiter(&both[i]));
		OK(pmlock_unlock(both[i].me, 0));
	}
}

/* If one of Go's threads had a signal unblocked, it would end the process. */
TEST(sigwait_gets_signals_that_were_blocked_after_first_use)
{
	open_pool();
	const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGPIPE, SIGURG,
	                       SIGCHLD, SIGPROF, SIGTRAP, SIGRTMIN, SIGRTMIN + 1};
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

TEST(a_blocked_thread_stays_blocked_but_for_sigbus)
{
	sigset_t mask;
	sigfillset(&mask);
	sigdelset(&mask, SIGALRM); /* the harness's hang deadline */
	OK(pthread_sigmask(SIG_SETMASK, &mask, NULL));
	pmlock_participant *me = attach(open_pool(), NULL);
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_unlock(me, 0));
	OK(pthread_sigmask(SIG_SETMASK, NULL, &mask));
	const int excused[] = {SIGBUS, SIGKILL, SIGSTOP, SIGALRM};
	for (size_t i = 0; i < sizeof excused / sizeof *excused; i++)
		sigaddset(&mask, excused[i]);
	for (int number = 1; number <= SIGRTMAX; number = number == SIGSYS ? SIGRTMIN : number + 1)
		CHECK(sigismember(&mask, number));
}

static _Thread_local char *stack_start, *stack_end;

static void note_stack(void)
{
	pthread_attr_t attributes;
	size_t size;
	OK(pthread_getattr_np(pthread_self(), &attributes));
	OK(pthread_attr_getstack(&attributes, (void **)&stack_start, &size));
	OK(pthread_attr_destroy(&attributes));
	stack_end = stack_start + size;
}

static void fill_stack(int number)
{
	volatile char locals[64 << 10];
	for (size_t i = 0; i < sizeof locals; i += 64)
		locals[i] = (char)number;
	caught++;
}

/* Fails on a thread of Go's, and on a goroutine's stack. */
static void fill_own_stack(int number)
{
	char *here = __builtin_frame_address(0);
	CHECK(stack_start < here && here < stack_end);
	fill_stack(number);
}

enum { SIGNALS = 1000 };

static void *lock_under_fire(void *pool)
{
	sigset_t none;
	sigemptyset(&none);
	note_stack();
	OK(pthread_sigmask(SIG_SETMASK, &none, NULL));
	pmlock_participant *me = attach(pool, NULL);
	while (caught < SIGNALS) {
		OK(pmlock_lock(me, 0, NULL));
		EXPECT(EPERM, pmlock_abandon(me, 1)); /* this always enters Go */
		OK(pmlock_unlock(me, 0));
	}
	return NULL;
}

TEST(any_handler_is_safe)
{
	enum { THREADS = 8 };
	pmlock_pool *pool = open_pool();
	const int numbers[] = {SIGUSR1, SIGUSR2, SIGCHLD, SIGPROF, SIGRTMIN};
	sigset_t fire;
	sigemptyset(&fire);
	for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
		signal(numbers[i], fill_own_stack);
		sigaddset(&fire, numbers[i]);
	}
	OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = fill_stack, .sa_flags = SA_ONSTACK, .sa_mask = fire}, NULL));
	OK(pthread_sigmask(SIG_BLOCK, &fire, NULL));
	pthread_t threads[THREADS];
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, lock_under_fire, pool));
	for (size_t i = 0; caught < SIGNALS; usleep(50))
		OK(kill(getpid(), numbers[i++ % (sizeof numbers / sizeof *numbers)]));
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
}

static pmlock_pool *open_interruptible(void)
{
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &(pmlock_options){.mutexes = 2, .flags = PMLOCK_INTERRUPTIBLE}, &pool));
	return pool;
}

static void every_millisecond(void)
{
	timer_t timer;
	signal(SIGUSR1, note); /* with SA_RESTART */
	OK(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1}, &timer));
	OK(timer_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL));
}

TEST(a_handler_ends_each_kind_of_wait_if_asked_to)
{
	pmlock_pool *pool = open_interruptible(), *none;
	pmlock_participant *holder = attach(pool, "holder"), *me = attach(pool, NULL), *late;
	const struct timespec later = in_ms(CLOCK_REALTIME, 600000);
	OK(pmlock_lock(holder, 0, NULL));
	every_millisecond();
	EXPECT(EINTR, pmlock_lock(me, 0, NULL));
	SAYS("\"holder\"");
	EXPECT(EINTR, pmlock_timedlock(me, 0, &later, NULL));
	EXPECT(EINTR, pmlock_lock(holder, 0, NULL));
	EXPECT(EINTR, pmlock_rdlock(me, 0, NULL));
	OK(pmlock_lock(me, 1, NULL));
	EXPECT(EINTR, pmlock_cond_wait(me, 1, NULL));
	EXPECT(EPERM, pmlock_unlock(me, 1));
	EXPECT(EBUSY, pmlock_trylock(me, 0, NULL));
	EXPECT(EINTR, pmlock_timedattach(pool, "holder", NULL, &late));
	int gate = block_gate();
	EXPECT(EINTR, pmlock_attach(pool, NULL, &late));
	EXPECT(EINTR, pmlock_open(POOL, &(pmlock_options){.flags = PMLOCK_INTERRUPTIBLE}, &none));
	OK(close(gate));
	OK(pmlock_unlock(holder, 0));
	OK(pmlock_lock(me, 0, NULL));
}

static int stopped_opener;

static void resume_opener(int number)
{
	note(number);
	if (caught == 20)
		close(stopped_opener);
}

static int repair(void)
{
	return pmlock_repair(POOL, 0);
}

static int upgrade(void)
{
	return pmlock_upgrade(POOL, 0);
}

TEST(handlers_run_while_a_repair_or_an_upgrade_waits)
{
	int (*const calls[])(void) = {repair, upgrade};
	OK(pmlock_close(open_pool()));
	every_millisecond();
	for (int i = 0; i < 2; i++) {
		signal(SIGUSR1, SIG_IGN);
		stopped_opener = block_gate();
		caught = 0;
		signal(SIGUSR1, resume_opener);
		OK(calls[i]());
		CHECK(caught >= 20);
	}
}

/* Reads which system call a thread is in. A long wait's last is on a private futex. */
static void await_long_wait(pid_t thread)
{
	char path[64];
	snprintf(path, sizeof path, "/proc/self/task/%d/syscall", thread);
	for (long number = 0, operation = 0; number != SYS_futex || operation != FUTEX_WAIT_PRIVATE; usleep(200)) {
		FILE *file = fopen(path, "r");
		if (fscanf(file, "%ld %*x %lx", &number, &operation) != 2)
			number = 0;
		OK(fclose(file));
	}
}

static pmlock_participant *in_the_way;
static _Atomic int waiting;

static void *end_long_waits(void *waiter)
{
	for (int round = 1; round <= 2; round++) {
		while (waiting != round)
			usleep(200);
		await_long_wait(getpid());
		OK(round == 1 ? pthread_kill(*(pthread_t *)waiter, SIGUSR1) : pmlock_unlock(in_the_way, 0));
	}
	return NULL;
}

TEST(a_long_wait_ends_at_one_signal_at_its_deadline_or_with_the_mutex)
{
	pmlock_pool *pool = open_interruptible();
	pmlock_participant *me = attach(pool, NULL);
	pthread_t thread, waiter = pthread_self();
	signal(SIGUSR1, note);
	OK(pmlock_lock(in_the_way = attach(pool, "holder"), 0, NULL));
	struct timespec soon = in_ms(CLOCK_REALTIME, 30);
	EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
	SAYS("\"holder\"");
	OK(pthread_create(&thread, NULL, end_long_waits, &waiter));
	waiting = 1;
	EXPECT(EINTR, pmlock_lock(me, 0, NULL));
	waiting = 2;
	OK(pmlock_lock(me, 0, NULL));
	OK(pthread_join(thread, NULL));
}

TEST(a_signal_with_no_handler_ends_a_process_that_waits)
{
	pmlock_pool *pool = open_pool();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	pid_t child = spawn();
	if (child == 0) {
		signal(SIGINT, SIG_DFL);
		_exit(pmlock_lock(attach(open_pool(), NULL), 0, NULL));
	}
	while (waiters(pool) == 0)
		usleep(200);
	OK(kill(child, SIGINT));
	EXPECT(-SIGINT, reap(child));
}

TEST(the_host_keeps_its_handlers)
{
	signal(SIGPIPE, SIG_IGN);
	handle(SIGURG, note, 0);
	handle(SIGCHLD, note, 0);
	open_pool();
	CHECK(!((action(SIGURG).sa_flags | action(SIGCHLD).sa_flags) & SA_ONSTACK));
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

static void *unlock_vanished(void *me)
{
	sigset_t all;
	sigfillset(&all);
	OK(pthread_sigmask(SIG_SETMASK, &all, NULL));
	EXPECT(ENODATA, pmlock_unlock(me, 0));
	return NULL;
}

/* A participant's second passage does not enter Go. */
TEST(truncation_under_the_front_is_an_error_too)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *idle = attach(pool, NULL), *holder = attach(pool, NULL);
	OK(pmlock_lock(idle, 0, NULL));
	OK(pmlock_unlock(idle, 0));
	OK(pmlock_lock(holder, 0, NULL));
	pmlock_participant *inside = attach(pool, NULL), *outside = attach(pool, NULL);
	OK(pmlock_rdlock(inside, 1, NULL));
	OK(pmlock_rdlock(outside, 1, NULL));
	OK(pmlock_rdunlock(outside, 1));
	OK(truncate(POOL, 0));
	EXPECT(ENODATA, pmlock_rdunlock(inside, 1));
	EXPECT(ENODATA, pmlock_rdlock(outside, 1, NULL));
	EXPECT(ENODATA, pmlock_lock(idle, 0, NULL));
	SAYS("truncated");
	EXPECT(ECANCELED, pmlock_lock(idle, 0, NULL));
	pthread_t thread;
	OK(pthread_create(&thread, NULL, unlock_vanished, holder));
	OK(pthread_join(thread, NULL));
	OK(pmlock_close(pool));
}

/* Cuts off the data and the journals, and returns where the data was. */
static void *lose_data(pmlock_pool *pool)
{
	pmlock_pool_status *status;
	void *data;
	OK(pmlock_data(pool, &data, NULL));
	OK(pmlock_status(pool, &status));
	OK(truncate(POOL, (off_t)(status->size - 3 * status->journal_size) / 4096 * 4096 - 4096));
	pmlock_status_free(status);
	return data;
}

static _Atomic int awaits_signal;

static void *await_signal(void *me)
{
	OK(pmlock_lock(me, 1, NULL));
	awaits_signal = 1;
	return (void *)(intptr_t)pmlock_cond_wait(me, 1, NULL);
}

TEST(truncation_under_a_protect_leaves_the_mutex_held_and_ends_other_calls)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, NULL);
	pthread_t thread;
	OK(pmlock_rdlock(me, 2, NULL));
	OK(pmlock_rdunlock(me, 2));
	OK(pthread_create(&thread, NULL, await_signal, me));
	while (!awaits_signal)
		usleep(200);
	OK(pmlock_lock(me, 1, NULL));
	OK(pmlock_unlock(me, 1));
	OK(pmlock_lock(me, 0, NULL));
	EXPECT(ENODATA, pmlock_protect(me, 0, lose_data(pool), 8));
	EXPECT(ECANCELED, pmlock_rdlock(me, 2, NULL));
	EXPECT(ECANCELED, join_result(thread));
	EXPECT(EBUSY, pmlock_release(pool, 0));
	EXPECT(ENODATA, pmlock_unlock(me, 0));
}

#if FRONT_FLUSHES /* or else Go has written the entries, and need not read them */
TEST(a_section_whose_entries_go_cannot_read_back_does_not_commit)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, NULL);
	void *data;
	OK(pmlock_data(pool, &data, NULL));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_protect(me, 0, data, 8));
	lose_data(pool);
	EXPECT(EBUSY, pmlock_trylock(me, 0, NULL)); /* Go takes the section over */
	EXPECT(ENODATA, pmlock_unlock(me, 0));
}
#endif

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
