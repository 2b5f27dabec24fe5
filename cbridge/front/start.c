/*
 * Whether this process has a Go runtime.
 *
 *   absent --start_once--> running --fork, in the child--> absent
 *
 * A fork waits for a start that is under way, so no child meets half of one.
 */
#include <pthread.h>
#include <string.h>

#include "flush.h"

_Atomic bool running;
struct tables tables;
unsigned forks;

static pthread_mutex_t start_lock = PTHREAD_MUTEX_INITIALIZER;
static int watch_error;

/* Handles rise, so those up to the newest at a fork are an ancestor's. */
static uintptr_t newest, inherited;

static void before_fork(void)
{
	pthread_mutex_lock(&start_lock);
	if (running)
		forks_before();
}

static void in_parent(void)
{
	if (running)
		forks_in_parent();
	pthread_mutex_unlock(&start_lock);
}

static void in_child(void)
{
	if (running) {
		running = false;
		forks++;
		inherited = newest;
		memset(&tables, 0, sizeof tables);
		call_after_fork();
		fault_after_fork();
		runtime_after_fork();
	}
	pthread_mutex_unlock(&start_lock);
}

__attribute__((constructor(101))) static void watch_forks(void)
{
	watch_error = pthread_atfork(before_fork, in_parent, in_child);
}

void *issued(uintptr_t handle)
{
	uintptr_t seen = __atomic_load_n(&newest, __ATOMIC_RELAXED);
	while (seen < handle && !__atomic_compare_exchange_n(&newest, &seen, handle, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
		continue;
	return (void *)handle;
}

int admit(uintptr_t handle)
{
	if (handle > HANDLE_INDEX && handle <= inherited)
		return fail(ENOSYS, "the handle belongs to the process that this one was forked from; "
		                    "call pmlock_open and pmlock_attach again");
	if (!running)
		return fail(EINVAL, "invalid argument: no pool has been opened, so no handle is valid; call pmlock_open first");
	return 0;
}

static int start(void)
{
	TRY(runtime_start(&self.message));
	fault_watch();
	flush_choose();
	call_prepare();
	int error = goGreet(&self.message, inherited, &tables);
	running = true;
	return error;
}

int start_once(void)
{
	if (running)
		return 0;
	if (watch_error != 0)
		return fail(watch_error, "there was no memory to register a fork handler; restart the program");

	struct call call;
	call_shield(&call);
	pthread_mutex_lock(&start_lock);
	int error = !running ? start() : 0;
	pthread_mutex_unlock(&start_lock);
	call_unshield(&call);
	return error;
}
