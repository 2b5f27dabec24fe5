/*
 * The library's one signal handler. A page of a pool that has vanished raises SIGBUS, which must
 * become the call's error. Every other SIGBUS is the host's, and ends as it would without us.
 *
 *   a fault in Go code            Go's handler, which makes it a panic
 *   a fault in a listed access    that access is skipped; see fixup.h
 *   a fault in a pool, in GUARD   a jump to GUARD's second statement
 *   a signal sent during Go code  stays pending until the call lowers its shield
 *   anything else                 the action that the host had, with its flags and mask
 */
#include <pthread.h>
#include <sys/syscall.h>

#include "handler.h"

static const struct fixup *fixups;
static struct sigaction host;
static _Atomic bool host_was_reset; /* by SA_RESETHAND */
static bool installed;              /* though the host may since have put a handler before ours */

static bool is_handler(const struct sigaction *action)
{
	return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
}

/* It arrives once SIGBUS is unblocked, which it is not in our handler. */
static void send_again(siginfo_t *info)
{
	const int host_errno = errno;
	if (syscall(SYS_rt_tgsigqueueinfo, getpid(), syscall(SYS_gettid), SIGBUS, info) != 0)
		raise(SIGBUS);
	errno = host_errno;
}

static void pass_to_host(bool fault, siginfo_t *info, ucontext_t *context)
{
	if (is_handler(&host) && !((host.sa_flags & SA_RESETHAND) && atomic_exchange(&host_was_reset, true))) {
		bool own_stack = (host.sa_flags & SA_ONSTACK) && !thread_was_given(&context->uc_stack);
		handler_run(&host, info, context, own_stack || self.in_go || is_go_thread);
	} else if (fault || host.sa_handler != SIG_IGN) {
		sigaction(SIGBUS, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
		send_again(info);
	}
}

static bool skip_access(ucontext_t *context)
{
#ifdef __x86_64__
	greg_t *next = &context->uc_mcontext.gregs[REG_RIP];
	for (const struct fixup *fixup = fixups; fixup->size != 0; fixup++) {
		if (*next == (greg_t)fixup + fixup->distance) {
			*next += fixup->size;
			return true;
		}
	}
#else
	(void)context;
#endif
	return false;
}

static void on_sigbus(int number, siginfo_t *info, void *argument)
{
	ucontext_t *context = argument;
	const bool fault = info->si_code > 0 && info->si_code != BUS_MCEERR_AO;
	void **landing = self.guard;
	if (fault && skip_access(context))
		return;
	if (fault && (self.in_go || is_go_thread)) {
		go_sigbus_handler(number, info, context);
	} else if (fault && landing != NULL && in_a_pool(info->si_addr)) {
		self.guard = NULL;
		self.fault = (uintptr_t)info->si_addr;
		pthread_sigmask(SIG_SETMASK, &context->uc_sigmask, NULL);
		__builtin_longjmp(landing, 1);
	} else if (self.in_go && self.inside) {
		sigaddset(&context->uc_sigmask, SIGBUS);
		send_again(info);
	} else {
		pass_to_host(fault, info, context);
	}
}

void sigbus_watch(const struct fixup *list)
{
	fixups = list;
	struct sigaction now;
	sigaction(SIGBUS, NULL, &now);
	if (installed && is_handler(&now))
		return; /* a child's. That handler passes faults to ours, which must not pass them back. */
	host = now;
	host_was_reset = false;
	installed = true;
	struct sigaction ours = {.sa_sigaction = on_sigbus, .sa_flags = SA_SIGINFO | SA_ONSTACK};
	ours.sa_flags |= is_handler(&host) ? host.sa_flags & SA_RESTART : SA_RESTART;
	sigfillset(&ours.sa_mask);
	sigaction(SIGBUS, &ours, NULL);
}

void sigbus_after_fork(void)
{
	struct sigaction now;
	if (sigaction(SIGBUS, NULL, &now) == 0 && now.sa_sigaction == on_sigbus) {
		sigaction(SIGBUS, host_was_reset ? &(struct sigaction){.sa_handler = SIG_DFL} : &host, NULL);
		installed = false;
	}
}

/* A fault that is blocked ends the process. */
void sigbus_unblock(void)
{
	sigset_t bus;
	sigemptyset(&bus);
	sigaddset(&bus, SIGBUS);
	pthread_sigmask(SIG_UNBLOCK, &bus, NULL);
	self.takes_faults = true;
}
