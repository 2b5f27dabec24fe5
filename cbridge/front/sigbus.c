/* Turns a fault in the front, on a pool that has been truncated, into a jump. See GUARD. */
#include <pthread.h>
#include <ucontext.h>

#include "front.h"

static struct sigaction go;

static void on_bus_error(int number, siginfo_t *info, void *context)
{
	void **landing = info->si_code > 0 ? self.guard : NULL;
	if (landing == NULL) {
		go.sa_sigaction(number, info, context);
		return;
	}
	self.guard = NULL;
	pthread_sigmask(SIG_SETMASK, &((ucontext_t *)context)->uc_sigmask, NULL);
	__builtin_longjmp(landing, 1);
}

void fault_watch(void)
{
	sigaction(SIGBUS, NULL, &go);
	struct sigaction ours = go;
	ours.sa_sigaction = on_bus_error;
	sigaction(SIGBUS, &ours, NULL);
}

void fault_after_fork(void)
{
	struct sigaction now;
	if (sigaction(SIGBUS, NULL, &now) == 0 && now.sa_sigaction == on_bus_error)
		sigaction(SIGBUS, &go, NULL);
}

/* A fault that is blocked ends the process. */
void fault_unblock(void)
{
	sigset_t bus;
	sigemptyset(&bus);
	sigaddset(&bus, SIGBUS);
	pthread_sigmask(SIG_UNBLOCK, &bus, NULL);
	self.takes_faults = true;
}
