/*
 * Keeps the Go runtime out of the host's signals.
 *
 * A handler that ran on a goroutine's small stack would overflow it. So signals are
 * blocked wherever Go code runs: the front blocks them for each call, and Go's own
 * threads inherit that. But Go would unblock SIGCHLD, SIGPROF and others, replace
 * five handlers and change the flags of the rest. It has no switch for this. A table
 * says what it does with each signal, and before it starts we strike out all but:
 *
 *   - SIGBUS, with which it turns a vanished page into an error. The handler that it
 *     installs for that goes to the front instead of the kernel;
 *   - those that libc keeps for itself, below SIGRTMIN.
 */
#include <string.h>

#include "runtime.h"

/* runtime.sigTabT, by signal number. Go ignores a signal whose flags are 0. */
extern struct {
	int32_t flags;
	const char *name;
	size_t name_length;
} table[NSIG] __asm__("runtime.sigtable");

void (*go_sigbus_handler)(int, siginfo_t *, void *);

bool signals_confine(void)
{
	static const char last[] = "signal 64";
	if (table[64].name_length != strlen(last) || memcmp(table[64].name, last, strlen(last)) != 0)
		return false;
	for (int number = 1; number < NSIG; number++) {
		if (number != SIGBUS && (number <= SIGSYS || number >= SIGRTMIN))
			table[number].flags = 0;
	}
	return true;
}

int __wrap_sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
	/* Go restores the default only in order to die by it. */
	if (number != SIGBUS || (action != NULL && action->sa_handler == SIG_DFL))
		return sigaction(number, action, old);
	if (old != NULL)
		*old = (struct sigaction){.sa_handler = SIG_DFL};
	if (action != NULL)
		go_sigbus_handler = action->sa_sigaction;
	return 0;
}
