/* What a thread of the host needs in order to run Go code: a signal stack, and one of Go's processors. */
#include <pthread.h>
#include <sys/mman.h>

#include "front.h"

static _Thread_local struct {
	bool prepared;
	bool borrows_stack; /* its signal stack is Go's */
	char *signal_stack; /* if it is ours */
} thread INITIAL_EXEC;

/*
 * A caller keeps one of Go's processors until Go notices that it has left, and others
 * would wait for that. So each gets its own, up to these numbers, provided that the
 * thread which Go may want for it can be made. While there are too few, callers pass
 * them on instead, which costs half a dozen system calls each time.
 */
enum { PROCESSORS_PER_CORE = 4, PROCESSORS_ON_ANY_MACHINE = 16 };

/* Go would give a caller a signal stack of 32 KiB in its heap, with no guard page. */
enum { SIGNAL_STACK = 256 << 10, GUARD_SIZE = 64 << 10 };

static pthread_mutex_t processors_lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int callers, processors = FIRST_PROCESSORS;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static bool has_key;

static void disable_signal_stack(void)
{
	sigaltstack(&(stack_t){.ss_flags = SS_DISABLE, .ss_size = SIGNAL_STACK}, NULL);
}

bool thread_was_given(const stack_t *stack)
{
	return thread.borrows_stack || (thread.signal_stack != NULL && stack->ss_sp == thread.signal_stack + GUARD_SIZE);
}

static void at_thread_exit(void *unused)
{
	(void)unused;
	callers -= thread.prepared;
	thread.prepared = false;
	if (thread.signal_stack == NULL)
		return;
	stack_t now;
	if (sigaltstack(NULL, &now) == 0 && thread_was_given(&now))
		disable_signal_stack();
	munmap(thread.signal_stack, GUARD_SIZE + SIGNAL_STACK);
	thread.signal_stack = NULL;
}

static void make_key(void)
{
	has_key = pthread_key_create(&key, at_thread_exit) == 0;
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
	thread.signal_stack = start;
	return true;
}

static void add_processor(void)
{
	pthread_mutex_lock(&processors_lock);
	if (processors <= callers &&
	    (processors < PROCESSORS_ON_ANY_MACHINE || processors < PROCESSORS_PER_CORE * sysconf(_SC_NPROCESSORS_ONLN)) &&
	    threads_add() == 0)
		RUN_GO(goSetProcessors(&self.caller->message, ++processors));
	pthread_mutex_unlock(&processors_lock);
}

int thread_prepare(void)
{
	if (!caller_claim())
		return fail_with(ENOMEM, NO_MEMORY_FOR_THREAD);
	if (thread.prepared)
		return 0;
	pthread_once(&once, make_key);
	bool watched = has_key && pthread_setspecific(key, &self) == 0;
	stack_t now;
	if (sigaltstack(NULL, &now) == 0 && (now.ss_flags & SS_DISABLE))
		thread.borrows_stack = !(watched && make_signal_stack());
	thread.prepared = true;
	if (++callers >= FIRST_PROCESSORS && running)
		add_processor();
	return 0;
}

void thread_pause(void)
{
	if (thread.prepared && callers >= processors)
		image_unbind();
}

void thread_after_fork(void)
{
	if (thread.borrows_stack)
		disable_signal_stack();
	thread.prepared = thread.borrows_stack = false;
	processors_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	callers = 0;
	processors = FIRST_PROCESSORS;
}
