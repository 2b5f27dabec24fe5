// Package os/signal does not say who sent a signal. It would also start two threads, and
// wait for one of them once for each signal, which was a tenth of a short run.
#define _GNU_SOURCE
#include "signals.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "spawn.h"

static atomic_int bell_fd, target, passing;
static atomic_bool started; // there has been a target
static _Atomic run_signals kept, caught;

run_signals run_take(void) { return atomic_exchange(&kept, 0); }

void run_send(pid_t pid, run_signals signals) {
	if (getpgid(pid) != getpgid(0))
		signals |= signals >> RUN_TO_GROUP;
	for (int sig = 1; sig < RUN_TO_GROUP; sig++)
		if (signals >> sig & 1)
			kill(pid, sig); // it may have changed its user
}

static void pass(void) {
	passing++;
	pid_t pid = target;
	if (pid != 0 && kept != 0)
		run_send(pid, run_take());
	passing--;
}

// A terminal's keys go to its foreground group. So does a hang-up, but for the first,
// which goes to the session's leader alone.
static bool went_to_group(int sig, const siginfo_t *info) {
	return info->si_code == SI_KERNEL && (sig == SIGINT || sig == SIGQUIT || (sig == SIGHUP && getsid(0) != getpid()));
}

static void handle(int sig, siginfo_t *info, void *context) {
	int saved = errno;
	caught |= (run_signals)1 << sig;
	kept |= (run_signals)1 << (started && went_to_group(sig, info) ? RUN_TO_GROUP + sig : sig);
	pass();
	(void)!write(bell_fd, "", 1); // a full pipe has rung already
	errno = saved;
}

void run_catch(int sig, int bell) {
	// The Go runtime asks for SA_ONSTACK. It also unblocks some signals on every
	// thread, so one that our caller has blocked is kept away by ignoring it.
	struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
	if (run_was_shunned(sig))
		action = (struct sigaction){.sa_handler = SIG_IGN};
	sigfillset(&action.sa_mask);
	bell_fd = bell;
	sigaction(sig, &action, NULL);
}

static struct sigaction go_actions[RUN_TO_GROUP];

static void handle_fault(int sig, siginfo_t *info, void *context) {
	if (info->si_code > 0) { // a real one, as from a truncated pool
		go_actions[sig].sa_sigaction(sig, info, context);
	} else if (!run_was_shunned(sig)) {
		run_die(sig);
		_exit(128 + sig);
	}
}

void run_die_by_faults_sent(void) {
	static const int faults[] = {SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGSEGV, SIGSTKFLT, SIGSYS};
	for (size_t i = 0; i < sizeof faults / sizeof *faults; i++) {
		sigaction(faults[i], NULL, &go_actions[faults[i]]);
		struct sigaction action = go_actions[faults[i]];
		action.sa_sigaction = handle_fault;
		sigaction(faults[i], &action, NULL);
	}
}

int run_kept(void) {
	run_signals signals = kept;
	return signals == 0 ? 0 : __builtin_ctzll(signals) % RUN_TO_GROUP;
}

void run_aim(pid_t pid) {
	started = true;
	target = pid;
}

void run_pass_to(pid_t pid) {
	run_aim(pid);
	pass();
	while (pid == 0 && passing != 0)
		sched_yield();
}

bool run_has_caught(int sig) { return (caught >> sig & 1) != 0; }
