/*
 * What a thread of the host needs in order to run Go code.
 *
 * Go code runs on small stacks, which a signal handler would overflow, and cannot be
 * unwound by pthread_cancel. So both are held off. No visit waits for a lock.
 */
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "front.h"

_Thread_local struct thread self;

/*
 * A visitor keeps one of Go's processors until Go notices that it has left, and others
 * would wait for that. So each gets its own, up to these numbers, provided that the
 * thread which Go may want for it can be made. While there are too few, visitors pass
 * them on instead, which costs half a dozen system calls a visit.
 */
enum { PROCESSORS_PER_CORE = 4, PROCESSORS_ON_ANY_MACHINE = 16 };

/* Go would give a visitor a signal stack of 32 KiB in its heap, with no guard page. */
enum { SIGNAL_STACK = 256 << 10, GUARD_SIZE = 64 << 10 };

static pthread_mutex_t census = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int visitors, processors = FIRST_PROCESSORS;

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
	visitors -= self.visitor;
	self.visitor = false;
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
	if (processors <= visitors &&
	    (processors < PROCESSORS_ON_ANY_MACHINE || processors < PROCESSORS_PER_CORE * sysconf(_SC_NPROCESSORS_ONLN)) &&
	    runtime->add_thread() == 0)
		running->set_processors(&self.message, ++processors);
	pthread_mutex_unlock(&census);
}

void visit_prepare(void)
{
	pthread_once(&once, watch_departures);
	bool watched = sees_departures && pthread_setspecific(departure, &self) == 0;
	stack_t now;
	if (sigaltstack(NULL, &now) == 0 && (now.ss_flags & SS_DISABLE))
		self.borrows_stack = !(watched && make_signal_stack());
	self.visitor = true;
	self.first = syscall(SYS_gettid) == getpid();
	if (++visitors >= FIRST_PROCESSORS && running != NULL)
		add_processor();
}

void visit_shield(struct visit *visit)
{
	sigset_t blocked;
	sigfillset(&blocked);
	sigdelset(&blocked, SIGBUS);
	sigdelset(&blocked, SIGSEGV);
	pthread_sigmask(SIG_SETMASK, &blocked, &visit->mask);
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &visit->cancel_state);
}

void visit_pause(void)
{
	/* For the first thread, libc would read /proc/self/maps at each new visit. */
	if (self.visitor && !self.first && visitors >= processors)
		runtime->unbind();
}

void visit_unshield(const struct visit *visit)
{
	visit_pause();
	pthread_setcancelstate(visit->cancel_state, NULL);
	pthread_sigmask(SIG_SETMASK, &visit->mask, NULL);
}

int visit_begin(struct visit *visit, uintptr_t handle)
{
	TRY(runtime_admit(handle));
	visit_shield(visit);
	if (!self.visitor)
		visit_prepare();
	return 0;
}

void visit_after_fork(void)
{
	if (self.borrows_stack)
		disable_signal_stack();
	self.visitor = self.borrows_stack = false;
	census = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	visitors = 0;
	processors = FIRST_PROCESSORS;
}
