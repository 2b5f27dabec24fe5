/*
 * The way into Go and out again. Go code runs on small stacks, which a signal handler would
 * overflow, and cannot be unwound by pthread_cancel. So both are held off. No call waits there
 * for a mutex.
 */
#include <pthread.h>

#include "front.h"

int refuse_nested_call(void)
{
	return fail_with(EDEADLK, "this thread is already inside a pmlock call, which a signal handler has interrupted or "
	                          "jumped out of; let the handler return, or end the process");
}

int refuse_after_fork(void)
{
	return fail_with(ENOSYS, "a signal handler forked during this call, which goes on in the parent; "
	                         "call pmlock_open and pmlock_attach again");
}

static void block_signals_from(sigset_t *before)
{
	sigset_t blocked;
	sigfillset(&blocked);
	sigdelset(&blocked, SIGBUS);
	pthread_sigmask(SIG_SETMASK, &blocked, before);
}

void block_signals(void)
{
	block_signals_from(NULL);
}

void shield_raise(struct shield *shield)
{
	shield->host_errno = errno;
	block_signals_from(&shield->mask);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &shield->cancel_state);
}

void shield_lower(const struct shield *shield)
{
	thread_pause();
	pthread_setcancelstate(shield->cancel_state, NULL);
	pthread_sigmask(SIG_SETMASK, &shield->mask, NULL);
	errno = shield->host_errno;
}

int go_begin(uintptr_t handle)
{
	TRY(admit(handle)); /* no handler can fork from here on */
	return thread_prepare();
}
