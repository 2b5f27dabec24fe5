/*
 * A process whose main thread calls pthread_exit ends with its last thread. Go's never end, and
 * block all signals, so they would keep it and its locks for ever. Once the main thread has
 * gone, one more thread therefore watches for the end of the host's, and calls exit as the last would.
 */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime.h"

enum { POLL_US = 100000 };

static pthread_key_t key;
static bool has_key;
static _Atomic bool main_has_ended, go_has_started, watching;
static sigset_t mains_mask;

/* It opens nothing: the host may be closing or counting descriptors. */
static bool host_has_threads(void)
{
	enum { OTHER_LINKS = 2, MAIN = 1, WATCHER = 1 }; /* the main thread stays listed */
	char first;
	struct stat tasks;
	if (readlink("/proc/self/exe", &first, 1) >= 0 || errno != ENOENT) /* the main thread is still ending */
		return true;
	const unsigned long made = threads_made;
	return stat("/proc/self/task", &tasks) != 0 || tasks.st_nlink != OTHER_LINKS + MAIN + WATCHER + made - threads_ended;
}

static void *watch(void *unused)
{
	(void)unused;
	do
		usleep(POLL_US);
	while (host_has_threads());
	pthread_sigmask(SIG_SETMASK, &mains_mask, NULL);
	exit(0);
}

/* Signals must be blocked. */
static void watch_if_needed(void)
{
	pthread_t thread;
	if (main_has_ended && go_has_started && !atomic_exchange(&watching, true))
		pthread_create(&thread, NULL, watch, NULL);
}

static void at_main_thread_exit(void *unused)
{
	(void)unused;
	sigset_t all;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &mains_mask);
	main_has_ended = true;
	watch_if_needed();
	pthread_sigmask(SIG_SETMASK, &mains_mask, NULL);
}

void last_thread_begin(void)
{
	main_has_ended = go_has_started = watching = false;
	has_key = has_key || pthread_key_create(&key, at_main_thread_exit) == 0;
	if (has_key && syscall(SYS_gettid) == getpid())
		pthread_setspecific(key, &key);
}

void last_thread_after_start(void)
{
	go_has_started = true;
	watch_if_needed();
}
