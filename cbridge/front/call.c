/*
 * What a thread of the host needs in order to run Go code.
 *
 * Go code runs on small stacks, which a signal handler would overflow, and cannot be
 * unwound by pthread_cancel. So both are held off. No call waits for a lock.
 */
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "front.h"

_Thread_local struct thread self;

/*
 * A caller keeps one of Go's processors until Go notices that it has left, and others
 * would wait for that. So each gets its own, up to these numbers, provided that the
 * thread which Go may want for it can be made. While there are too few, callers pass
 * them on instead, which costs half a dozen system calls a call.
 */
enum { PROCESSORS_PER_CORE = 4, PROCESSORS_ON_ANY_MACHINE = 16 };

/* Go would give a caller a signal stack of 32 KiB in its heap, with no guard page. */
enum { SIGNAL_STACK = 256 << 10, GUARD_SIZE = 64 << 10 };

static pthread_mutex_t census = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int callers, processors = FIRST_PROCESSORS;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t departure;
static bool sees_departures;

static void disable_signal_stack(void)
{
	sigaltstack(&(stack_t){.ss_flags = SS_DISABLE, .ss_size = SIGNAL_STACK}, NULL);
}

static void depart(void *unused)
{
	(void)unused;
	callers -= self.caller;
	self.caller = false;
	if (self.signal_stack == NULL)
		return;
	stack_t now;
	if (sigaltstack(NULL, &now) == 0 && now.ss_sp == (char *)self.signal_stack + GUARD_SIZE)
		disable_signal_stack();
	munmap(self.signal_stack, GUARD_SIZE + SIGNAL_STACK);
	self.signal_stack = NULL;
}

static void watch_departures(void)
{
	sees_departures = pthread_key_create(&departure, depart) == 0;
}

static bool make_signal_stack(void)
{
	char *start = mmap(NULL, GUARD_SIZE + SIGNAL_STACK, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
	if (start == MAP_FAILED)
		return false;
	stack_t stack = {.ss_sp = start + GUARD_SIZE, .ss_size = SIGNAL_STACK};
	if (mprotect(stack.ss_sp, stack.ss_size, PROT_READ | PROT_WRITE) != 0 || sigaltstack(&stack, NULL) != 0) {
		munmap(start, GUARD_SIZE + SIGNAL_STACK);
		return false;
	}
	self.signal_stack = start;
	return true;
}

static void add_processor(void)
{
	pthread_mutex_lock(&census);
	if (processors <= callers &&
	    (processors < PROCESSORS_ON_ANY_MACHINE || processors < PROCESSORS_PER_CORE * sysconf(_SC_NPROCESSORS_ONLN)) &&
	    threads_add() == 0)
		goSetProcessors(&self.message, ++processors);
	pthread_mutex_unlock(&census);
}

void call_prepare(void)
{
	pthread_once(&once, watch_departures);
	bool watched = sees_departures && pthread_setspecific(departure, &self) == 0;
	stack_t now;
	if (sigaltstack(NULL, &now) == 0 && (now.ss_flags & SS_DISABLE))
		self.borrows_stack = !(watched && make_signal_stack());
	self.caller = true;
	self.first = syscall(SYS_gettid) == getpid();
	if (++callers >= FIRST_PROCESSORS && running)
		add_processor();
}

void call_shield(struct call *call)
{
	sigset_t blocked;
	sigfillset(&blocked);
	sigdelset(&blocked, SIGBUS);
	sigdelset(&blocked, SIGSEGV);
	pthread_sigmask(SIG_SETMASK, &blocked, &call->mask);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &call->cancel_state);
}

void call_pause(void)
{
	/* For the first thread, libc would read /proc/self/maps at each new call. */
	if (self.caller && !self.first && callers >= processors)
		image_unbind();
}

void call_unshield(const struct call *call)
{
	call_pause();
	pthread_setcancelstate(call->cancel_state, NULL);
	pthread_sigmask(SIG_SETMASK, &call->mask, NULL);
}

int call_begin(struct call *call, uintptr_t handle)
{
	TRY(admit(handle));
	call_shield(call);
	if (!self.caller)
		call_prepare();
	return 0;
}

void call_after_fork(void)
{
	if (self.borrows_stack)
		disable_signal_stack();
	self.caller = self.borrows_stack = false;
	census = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	callers = 0;
	processors = FIRST_PROCESSORS;
}
