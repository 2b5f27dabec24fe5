// Package os/signal would start two threads, and wait for one of them once for each
// signal. That was a tenth of a short run.
#define _GNU_SOURCE
#include "signals.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <strings.h>
#include <unistd.h>

#include "spawn.h"

static atomic_int bell_fd, target, passing;
static atomic_uint kept, passed; // bit N is signal N

static void pass(void) {
	passing++;
	pid_t pid = target;
	if (pid != 0) {
		unsigned signals = atomic_exchange(&kept, 0);
		passed |= signals;
		for (; signals != 0; signals &= signals - 1)
			kill(pid, ffs(signals) - 1); // it may have changed its user
	}
	passing--;
}

static void handle(int sig) {
	int saved = errno;
	kept |= 1u << sig;
	pass();
	(void)!write(bell_fd, "", 1); // a full pipe has rung already
	errno = saved;
}

void run_catch(int sig, int bell) {
	// The Go runtime asks for SA_ONSTACK. It also unblocks some signals on every
	// thread, so one that our caller has blocked is kept away by ignoring it.
	struct sigaction action = {.sa_handler = run_was_shunned(sig) ? SIG_IGN : handle, .sa_flags = SA_ONSTACK | SA_RESTART};
	sigfillset(&action.sa_mask);
	bell_fd = bell;
	sigaction(sig, &action, NULL);
}

int run_kept(void) {
	unsigned signals = kept;
	return signals == 0 ? 0 : ffs(signals) - 1;
}

void run_pass_to(pid_t pid) {
	target = pid;
	pass();
	while (pid == 0 && passing != 0)
		sched_yield();
}

bool run_has_passed(int sig) { return sig > 0 && sig < 32 && (passed >> sig & 1) != 0; }
