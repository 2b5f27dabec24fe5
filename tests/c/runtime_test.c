/*
 * What cbridge/runtime assumes of the Go runtime. The library calls the libc functions that are
 * defined here, which note what it does. The build runs these cases, and those of fork_test.c and
 * limit_test.c, before it accepts a Go release that has not been tested.
 */
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <sched.h>
#include <stdarg.h>
#include <stdbool.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <ucontext.h>

#include "harness.h"

#define REAL(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

enum { MAX_THREADS = 64 };

static _Atomic int threads_made, stacks_asked_for, slowed_threads, slowed_thread, key_count;
static struct {
	pthread_key_t key;
	void (*destructor)(void *);
} keys[8];

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument)
{
	threads_made++;
	return REAL(pthread_create)(thread, attributes, run, argument);
}

int pthread_getattr_np(pthread_t thread, pthread_attr_t *attributes)
{
	stacks_asked_for += gettid() == getpid();
	return REAL(pthread_getattr_np)(thread, attributes);
}

int pthread_key_create(pthread_key_t *key, void (*destructor)(void *))
{
	int error = REAL(pthread_key_create)(key, destructor), index = key_count++ % 8;
	keys[index].key = *key;
	keys[index].destructor = destructor;
	return error;
}

int prctl(int option, ...)
{
	va_list arguments;
	va_start(arguments, option);
	unsigned value = va_arg(arguments, unsigned);
	va_end(arguments);
	if (option == PR_SET_TIMERSLACK && value > 1000000) {
		slowed_thread = gettid();
		slowed_threads++;
	}
	return (int)syscall(SYS_prctl, option, value, 0, 0, 0);
}

/* Lists the numbered entries of a directory in /proc, but for one, and returns their count. */
static int list(const char *path, int but, int numbers[MAX_THREADS])
{
	DIR *directory = opendir(path);
	int count = 0;
	for (struct dirent *entry; (entry = readdir(directory)) != NULL && count < MAX_THREADS;) {
		if (entry->d_name[0] != '.' && atoi(entry->d_name) != but)
			numbers[count++] = atoi(entry->d_name);
	}
	OK(closedir(directory));
	return count;
}

static int other_threads(int threads[MAX_THREADS])
{
	return list("/proc/self/task", gettid(), threads);
}

/* Reads the number after a prefix in one of a thread's files. */
static unsigned long read_number(int thread, const char *name, const char *prefix, int base)
{
	char line[300];
	unsigned long number = 0;
	snprintf(line, sizeof line, "/proc/self/task/%d/%s", thread, name);
	FILE *file = fopen(line, "r");
	CHECK(file != NULL);
	while (fgets(line, sizeof line, file) != NULL) {
		if (strncmp(line, prefix, strlen(prefix)) == 0)
			number = strtoul(line + strlen(prefix), NULL, base);
	}
	OK(fclose(file));
	return number;
}

/* Go runs, and has no pool. Each such error leaves garbage. */
static void enter_go(int times)
{
	while (times-- > 0)
		EXPECT(ENOENT, pmlock_check("missing"));
}

static void collect_garbage(pmlock_participant *me)
{
	for (int n = 0; n < 30000; n++)
		EXPECT(EINVAL, pmlock_unlock(me, 99));
}

TEST(go_does_not_start_before_first_use)
{
	int threads[MAX_THREADS];
	EXPECT(EINVAL, pmlock_lock(NULL, 0, NULL));
	CHECK(pmlock_version() != NULL && other_threads(threads) == 0 && threads_made == 0);
}

TEST(go_makes_its_threads_through_pthread_create)
{
	int threads[MAX_THREADS];
	enter_go(5000);
	while (other_threads(threads) < threads_made)
		usleep(200);
	CHECK(other_threads(threads) <= threads_made && threads_made >= 9);
}

/* The monitor keeps going to sleep for a multiple of 20 µs. The others use futexes, or yield for less. */
static bool sleeps_like_the_monitor(int thread)
{
	char call[16];
	snprintf(call, sizeof call, "%d ", SYS_nanosleep);
	const volatile struct timespec *asked = (void *)read_number(thread, "syscall", call, 16);
	long ns = asked != NULL ? asked->tv_nsec : 0;
	return ns != 0 && ns % 20000 == 0;
}

TEST(the_thread_that_is_slowed_down_is_gos_monitor)
{
	int threads[MAX_THREADS], seen[MAX_THREADS] = {0}, monitor = 0;
	while (monitor == 0) {
		enter_go(1);
		for (int i = other_threads(threads) - 1; i >= 0; i--) {
			if (sleeps_like_the_monitor(threads[i]) && ++seen[i] == 50)
				monitor = threads[i];
		}
	}
	CHECK(slowed_threads == 1 && slowed_thread == monitor);
}

TEST(go_changes_no_signal_action_and_its_threads_take_only_sigbus)
{
	struct sigaction before[NSIG] = {0}, after;
	int threads[MAX_THREADS];
	for (int number = 1; number < NSIG; number++)
		sigaction(number, NULL, &before[number]);
	enter_go(5000);
	for (int number = 1; number <= SIGRTMAX; number = number == SIGSYS ? SIGRTMIN : number + 1) {
		OK(sigaction(number, NULL, &after));
		CHECK((after.sa_handler == before[number].sa_handler && after.sa_flags == before[number].sa_flags) == (number != SIGBUS));
		for (int i = other_threads(threads) - 1; i >= 0 && number != SIGBUS && number != SIGKILL && number != SIGSTOP; i--)
			CHECK(read_number(threads[i], "status", "SigBlk:", 16) >> (number - 1) & 1);
	}
}

TEST(go_sends_no_signal)
{
	int threads[MAX_THREADS];
	sigset_t all, pending;
	sigfillset(&all);
	sigdelset(&all, SIGALRM); /* the harness's hang deadline */
	OK(sigprocmask(SIG_SETMASK, &all, NULL));
	collect_garbage(attach(open_pool(), NULL));
	OK(sigpending(&pending));
	CHECK(sigisemptyset(&pending));
	for (int i = other_threads(threads) - 1; i >= 0; i--)
		CHECK(read_number(threads[i], "status", "SigPnd:", 16) == 0);
}

TEST(gos_handler_turns_a_fault_into_an_error)
{
	pmlock_pool *pool = open_pool();
	pmlock_pool_status *status;
	OK(truncate(POOL, 0));
	EXPECT(ENODATA, pmlock_status(pool, &status));
}

TEST(go_keeps_no_descriptor)
{
	int descriptors[MAX_THREADS];
	const int before = list("/proc/self/fd", -1, descriptors);
	pmlock_pool *pool = open_pool();
	collect_garbage(attach(pool, NULL));
	OK(pmlock_close(pool));
	CHECK(list("/proc/self/fd", -1, descriptors) == before);
}

TEST(go_maps_its_memory_through_mmap_so_a_child_does_not_inherit_it)
{
	enum { GO_AT_LEAST_KIB = 1000 << 10 };
	enter_go(1);
	const unsigned long parents = read_number(gettid(), "status", "VmSize:", 10);
	pid_t child = spawn();
	if (child == 0)
		_exit(read_number(gettid(), "status", "VmSize:", 10) + GO_AT_LEAST_KIB > parents);
	OK(reap(child));
}

TEST(go_has_one_key_whose_destructor_frees_a_threads_goroutine)
{
	enum { FRONT_BEFORE = 1, FRONT_AFTER = 1 }; /* callers.c and thread.c */
	key_count = 0;
	enter_go(1);
	CHECK(key_count == FRONT_BEFORE + 1 + FRONT_AFTER);
	for (int round = 0; round < 3; round++) {
		void *bound = pthread_getspecific(keys[FRONT_BEFORE].key);
		CHECK(bound != NULL);
		OK(pthread_setspecific(keys[FRONT_BEFORE].key, NULL));
		keys[FRONT_BEFORE].destructor(bound);
		enter_go(1);
	}
}

static void enter_go_often(void)
{
	enter_go(100);
}

TEST(calls_from_a_coroutine_do_not_look_up_the_threads_stack_again)
{
	static char stack[128 << 10];
	static ucontext_t home, coroutine;
	enter_go(1);
	OK(getcontext(&coroutine));
	coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
	coroutine.uc_link = &home;
	makecontext(&coroutine, enter_go_often, 0);
	OK(swapcontext(&home, &coroutine));
	enter_go(1);
	CHECK(stacks_asked_for == 1);
}

static void *collect_at_priority(void *priority)
{
	OK(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){(int)(intptr_t)priority}));
	pmlock_participant *me = attach(open_pool(), NULL);
	for (int n = 0; n < 20000; n++) {
		EXPECT(EINVAL, pmlock_unlock(me, 99));
		if (n % 100 == 0)
			usleep(200);
	}
	return NULL;
}

/* The limit ends the process if a real-time thread runs for that long without sleeping. */
TEST(no_real_time_thread_spins_on_one_of_lower_priority)
{
	cpu_set_t one;
	pthread_t callers[2];
	int threads[MAX_THREADS];
	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	OK(sched_setaffinity(0, sizeof one, &one));
	OK(setrlimit(RLIMIT_RTTIME, &(struct rlimit){500000, 500000}));
	if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){3}) != 0) {
		puts("not run: SCHED_FIFO is not permitted");
		return;
	}
	enter_go(1);
	for (intptr_t i = 0; i < 2; i++)
		OK(pthread_create(&callers[i], NULL, collect_at_priority, (void *)(i + 1)));
	for (int i = 0; i < 2; i++)
		OK(pthread_join(callers[i], NULL));
	for (int i = other_threads(threads) - 1; i >= 0; i--) {
		while (sched_getscheduler(threads[i]) == SCHED_FIFO) /* one may be starting or ending */
			usleep(200);
	}
}
