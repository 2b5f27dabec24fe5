/*
 * Whether this process has a Go runtime that works.
 *
 *   absent --runtime_start--> starting --> running
 *   starting, running --fork, in the child--> forked
 *
 * fork copies one thread, so a child that entered Go would wait for ever on the
 * others. No lock is held across fork: a child that may have copied a locked
 * start_lock is forked, and never takes it.
 */
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>

#include "front.h"

const struct backend *_Atomic running;

static pthread_mutex_t start_lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic unsigned starts; /* that are under way, or have succeeded */
static bool forked;
static int watch_error;

static void after_fork(void)
{
	if (starts == 0)
		return;
	forked = true;
	running = NULL;
	signals_after_fork();
}

__attribute__((constructor(101))) static void watch_forks(void)
{
	watch_error = pthread_atfork(NULL, NULL, after_fork);
}

int runtime_absent(void)
{
	if (forked)
		return fail(ENOSYS, "this process was forked after pmlock had started, and the Go runtime "
		                    "does not survive fork; %s", fork_advice);
	return fail(EINVAL, "invalid argument: no pool has been opened, so no handle is valid; call pmlock_open first");
}

static int start(void)
{
	const struct backend *go;
	go_constructor constructor;
	int error = load(&go, &constructor);
	if (error == 0)
		error = launch(go, constructor);
	if (error == 0)
		running = go;
	return error;
}

int runtime_start(void)
{
	if (running != NULL)
		return 0;
	if (forked)
		return runtime_absent();
	if (watch_error != 0)
		return fail(watch_error, "there was no memory to register a fork handler; restart the program");

	int cancel_state;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	starts++;
	pthread_mutex_lock(&start_lock);
	int error = running == NULL ? start() : 0;
	pthread_mutex_unlock(&start_lock);
	if (error != 0)
		starts--;
	pthread_setcancelstate(cancel_state, NULL);
	return error;
}
