/*
 * Go asks for a thread's stack at each call that comes from outside it, as from a coroutine's.
 * For the main thread glibc reads /proc/self/maps to answer. So each thread asks once.
 */
#include <pthread.h>

#include "runtime.h"

static _Thread_local struct {
	void *start;
	size_t size;
	bool asked;
} stack INITIAL_EXEC;

/* Go asks only about the calling thread, and has initialised attributes. Without an answer it estimates. */
int __wrap_pthread_getattr_np(pthread_t thread, pthread_attr_t *attributes)
{
	pthread_attr_t found;
	if (!stack.asked && pthread_getattr_np(thread, &found) == 0) {
		pthread_attr_getstack(&found, &stack.start, &stack.size);
		pthread_attr_destroy(&found);
	}
	stack.asked = true;
	return pthread_attr_setstack(attributes, stack.start, stack.size);
}
