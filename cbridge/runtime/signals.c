/*
 * Keeps the Go runtime out of the host's signals.
 *
 * A handler that ran on a goroutine's small stack would overflow it. So signals are
 * blocked wherever Go code runs: the front blocks them for each call, and Go's own
 * threads inherit that. But Go would unblock SIGCHLD, SIGPROF and others, replace
 * five handlers and change the flags of the rest. It has no switch for this. A table
 * says what it does with each signal, and before it starts we strike out all but:
 *
 *   - SIGBUS and SIGSEGV, with which it turns a fault in a call into an error;
 *   - those that libc keeps for itself, below SIGRTMIN.
 */
#include <signal.h>
#include <string.h>

#include "runtime.h"

/* runtime.sigTabT, by signal number. Go ignores a signal whose flags are 0. */
extern struct {
	int32_t flags;
	const char *name;
	size_t name_length;
} table[NSIG] __asm__("runtime.sigtable");

static struct {
	const int number;
	struct sigaction host, go;
} faults[] = {{.number = SIGBUS}, {.number = SIGSEGV}};

#define FAULTS (sizeof faults / sizeof *faults)

bool signals_confine(void)
{
	static const char last[] = "signal 64";
	if (table[64].name_length != strlen(last) || memcmp(table[64].name, last, strlen(last)) != 0)
		return false;
	for (int number = 1; number < NSIG; number++) {
		if (number != SIGBUS && number != SIGSEGV && (number <= SIGSYS || number >= SIGRTMIN))
			table[number].flags = 0;
	}
	for (size_t i = 0; i < FAULTS; i++)
		sigaction(faults[i].number, NULL, &faults[i].host);
	return true;
}

void signals_note(void)
{
	for (size_t i = 0; i < FAULTS; i++)
		sigaction(faults[i].number, NULL, &faults[i].go);
}

/* Go's handlers cannot run in a child. */
void signals_after_fork(void)
{
	for (size_t i = 0; i < FAULTS; i++) {
		struct sigaction now;
		sigaction(faults[i].number, NULL, &now);
		if (now.sa_handler == faults[i].go.sa_handler)
			sigaction(faults[i].number, &faults[i].host, NULL);
	}
}
