/*
 * Whether this process has a Go runtime.
 *
 *   absent --start_once--> running --fork, in the child--> absent
 *
 * A fork waits for a start that is under way, so no child meets half of one. A start never
 * waits for the loader's lock, so a plug-in's constructor may wait for a start.
 */
#include <pthread.h>

#include "flush.h"

static pthread_mutex_t start_lock = PTHREAD_MUTEX_INITIALIZER;
static int watch_error;
static sigset_t forkers_mask; /* under start_lock */

/*
 * A signal that comes during a fork is handled before the fork's locks are released. A handler
 * that then forked, or exited and closed a pool, would wait for them. So all but faults are held off.
 */
static void before_fork(void)
{
	static const int faults[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
	sigset_t blocked, before;
	sigfillset(&blocked);
	for (size_t i = 0; i < sizeof faults / sizeof *faults; i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_BLOCK, &blocked, &before);
	pthread_mutex_lock(&start_lock);
	forkers_mask = before;
	if (running)
		forks_before();
}

static void end_fork(void)
{
	const sigset_t mask = forkers_mask;
	pthread_mutex_unlock(&start_lock);
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

static void in_parent(void)
{
	if (running)
		forks_in_parent();
	end_fork();
}

static void in_child(void)
{
	const int host_errno = errno;
	if (running) {
		handles_after_fork();
		thread_after_fork();
		sigbus_after_fork();
		runtime_after_fork();
	}
	callers_after_fork();
	last_thread_begin();
	end_fork();
	errno = host_errno;
}

__attribute__((constructor(101))) static void at_load(void)
{
	last_thread_begin();
	watch_error = pthread_atfork(before_fork, in_parent, in_child);
}

static int start(void)
{
	if (!caller_claim())
		return fail_with(ENOMEM, NO_MEMORY_FOR_THREAD);
	int error = runtime_start(&self.caller->message);
	if (error != 0)
		return fail_with(error, self.caller->message.text);
	sigbus_watch(fast_read_fixups);
	flush_choose();
	thread_prepare();
	error = RUN_GO(goGreet(&self.caller->message, handles_begin(), &tables));
	running = true;
	return error;
}

static int start_shielded(void)
{
	struct shield shield;
	shield_raise(&shield);
	pthread_mutex_lock(&start_lock);
	int error = running ? 0 : start();
	pthread_mutex_unlock(&start_lock);
	shield_lower(&shield);
	return error;
}

int start_once(void)
{
	if (running)
		return 0;
	if (watch_error != 0)
		return fail_with(watch_error, "there was no memory to register a fork handler; restart the program");
	return CALL(start_shielded());
}
