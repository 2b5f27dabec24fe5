/*
 * Keeps the Go runtime out of the host's signals, as far as it allows.
 *
 * Its threads inherit the mask of the thread that starts it. With everything
 * blocked, they take no signal that the host means to sigwait for, or to end a
 * system call with. (Go unblocks SIGCHLD, SIGPROF and SIGRTMIN regardless.)
 *
 * It also replaces five handlers. It needs two, to turn a fault in a call into an
 * error, and passes other faults on. The rest go back: it writes to no pipe,
 * divides by no zero, and is linked not to preempt by signal.
 */
#include <signal.h>

#include "front.h"

static struct {
	const int number;
	const int needed;
	struct sigaction host, go;
} replaced[] = {
	{.number = SIGBUS, .needed = 1},
	{.number = SIGSEGV, .needed = 1},
	{.number = SIGFPE},
	{.number = SIGPIPE},
	{.number = SIGURG},
};

#define REPLACED (sizeof replaced / sizeof *replaced)

static sigset_t host_mask;

void signals_shield(void)
{
	sigset_t all;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &host_mask);
	for (size_t i = 0; i < REPLACED; i++)
		sigaction(replaced[i].number, NULL, &replaced[i].host);
}

void signals_restore(void)
{
	for (size_t i = 0; i < REPLACED; i++) {
		struct sigaction host = replaced[i].host;
		host.sa_flags |= SA_ONSTACK;
		sigaction(replaced[i].number, replaced[i].needed ? NULL : &host, &replaced[i].go);
	}
	pthread_sigmask(SIG_SETMASK, &host_mask, NULL);
}

void signals_after_fork(void)
{
	for (size_t i = 0; i < REPLACED; i++) {
		struct sigaction now;
		sigaction(replaced[i].number, NULL, &now);
		if (replaced[i].needed && now.sa_handler == replaced[i].go.sa_handler)
			sigaction(replaced[i].number, &replaced[i].host, NULL);
	}
}
