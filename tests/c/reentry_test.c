/* Signal handlers that call, exit or fork while their thread is inside a call. */
#include <sys/mman.h>

#include "harness.h"

static pmlock_pool *pool;
static pmlock_participant *me;
static char *data;

static void close_at_exit(void)
{
	EXPECT(EDEADLK, pmlock_detach(me));
	EXPECT(EDEADLK, pmlock_unlock(me, 1));
	EXPECT(EDEADLK, pmlock_lock(me, 2, NULL));
	EXPECT(EDEADLK, pmlock_persist(pool, data, 8));
	EXPECT(EDEADLK, pmlock_check(POOL));
	EXPECT(EDEADLK, pmlock_close(pool));
	SAYS("signal handler");
}

static void exit_at_once(int number)
{
	exit(number);
}

static void begin(void)
{
	me = attach(pool = open_pool(), NULL);
	OK(pmlock_data(pool, (void **)&data, NULL));
	OK(pmlock_lock(me, 1, NULL));
}

TEST(a_handler_may_exit_during_a_wait)
{
	pmlock_pool *ours = open_pool();
	pmlock_participant *holder = attach(ours, NULL);
	OK(pmlock_lock(holder, 0, NULL));
	pid_t child = spawn();
	if (child == 0) {
		begin();
		OK(atexit(close_at_exit));
		signal(SIGTERM, exit_at_once);
		_exit(pmlock_lock(me, 0, NULL));
	}
	while (waiters(ours) == 0)
		usleep(200);
	OK(kill(child, SIGTERM));
	EXPECT(SIGTERM, reap(child));
	EXPECT(EOWNERDEAD, pmlock_lock(holder, 1, NULL));
}

static void cancel_own_wait(int number)
{
	(void)number;
	OK(pmlock_cancel(me));
}

TEST(a_handler_may_cancel_its_own_threads_wait)
{
	begin();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	signal(SIGUSR1, cancel_own_wait);
	struct waiter waiter = {.me = me};
	start_waiter(pool, &waiter);
	OK(pthread_kill(waiter.thread, SIGUSR1));
	EXPECT(ECANCELED, join_waiter(&waiter));
}

#if FRONT_FLUSHES
/* A handler runs in the middle of a passage, at its first store to the pool. */

static char *mapping;

static void stop_next_passage(void (*handler)(int))
{
	FILE *maps = fopen("/proc/self/maps", "r");
	void *start, *end;
	for (char line[4096]; fgets(line, sizeof line, maps) != NULL;) {
		if (sscanf(line, "%p-%p", &start, &end) == 2 && (char *)start <= data && data < (char *)end)
			mapping = start;
	}
	OK(fclose(maps));
	signal(SIGSEGV, handler);
	OK(mprotect(mapping, (size_t)(data - mapping), PROT_READ));
}

TEST(a_handler_may_exit_during_a_passage)
{
	pid_t child = spawn();
	if (child == 0) {
		begin();
		OK(atexit(close_at_exit));
		stop_next_passage(exit_at_once);
		_exit(pmlock_unlock(me, 1));
	}
	EXPECT(SIGSEGV, reap(child));
	EXPECT(EOWNERDEAD, pmlock_lock(attach(open_pool(), NULL), 1, NULL));
}

static int is_child;

/* The parent stays here until the child has left the call and ended. */
static void fork_and_wait(int number)
{
	(void)number;
	const size_t size = (size_t)(data - mapping);
	OK(mprotect(mapping, size, PROT_READ | PROT_WRITE));
	char *before = memcpy(malloc(size), mapping, size);
	pid_t child = spawn();
	if ((is_child = child == 0))
		return;
	OK(reap(child));
	CHECK(memcmp(before, mapping, size) == 0);
	free(before);
}

static void expect_only_the_parent(int result)
{
	EXPECT(is_child ? ENOSYS : 0, result);
	if (is_child)
		_exit(data[0]++ < 0); /* the data is still shared */
}

TEST(a_child_forked_in_a_handler_does_not_finish_the_passage)
{
	begin();
	stop_next_passage(fork_and_wait);
	expect_only_the_parent(pmlock_unlock(me, 1));
	stop_next_passage(fork_and_wait);
	expect_only_the_parent(pmlock_lock(me, 1, NULL));
	CHECK(data[0] == 2);
	OK(pmlock_unlock(me, 1));
	OK(pmlock_rdlock(me, 1, NULL));
	stop_next_passage(fork_and_wait);
	expect_only_the_parent(pmlock_rdunlock(me, 1));
	stop_next_passage(fork_and_wait);
	expect_only_the_parent(pmlock_rdlock(me, 1, NULL));
	OK(pmlock_rdunlock(me, 1));
	OK(pmlock_check(POOL));
}
#endif

static void fork_a_worker(int number)
{
	(void)number;
	pid_t child = spawn();
	if (child == 0)
		_exit(pmlock_trylock(attach(open_pool(), NULL), 1, NULL));
	EXPECT(EBUSY, reap(child));
	OK(pmlock_cancel(me));
}

TEST(a_child_forked_in_a_handler_may_use_pmlock_there)
{
	begin();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	signal(SIGUSR1, fork_a_worker);
	struct waiter waiter = {.me = me};
	start_waiter(pool, &waiter);
	OK(pthread_kill(waiter.thread, SIGUSR1));
	EXPECT(ECANCELED, join_waiter(&waiter));
}

static void close_or_fail(void)
{
	OK(pmlock_close(pool));
}

/* Runs inside a fork, after the library has prepared for it. */
static volatile sig_atomic_t signal_for_fork;

static void signal_during_fork(void)
{
	const int number = signal_for_fork;
	signal_for_fork = 0;
	if (number != 0)
		raise(number);
}

static void fork_again(int number)
{
	pid_t child = spawn();
	if (child == 0)
		_exit(number);
	data[0] = (char)reap(child);
}

/* This comes before every constructor, so the handler runs after the library's. */
static void watch_forks(void)
{
	OK(pthread_atfork(signal_during_fork, NULL, NULL));
}

__attribute__((section(".preinit_array"), used)) static void (*const before_constructors)(void) = watch_forks;

TEST(a_handler_may_fork_or_exit_during_a_fork)
{
	pid_t child = spawn();
	if (child == 0) {
		begin();
		OK(atexit(close_or_fail));
		signal(SIGUSR1, fork_again);
		signal(SIGTERM, exit_at_once);
		signal_for_fork = SIGUSR1;
		pid_t grandchild = spawn();
		if (grandchild == 0) {
			signal(SIGTERM, SIG_DFL);
			_exit(raise(SIGTERM));
		}
		EXPECT(-SIGTERM, reap(grandchild)); /* it has its mask back */
		CHECK(data[0] == SIGUSR1);
		signal_for_fork = SIGTERM;
		_exit(spawn() != 0);
	}
	EXPECT(SIGTERM, reap(child));
}
