/*
 * The Go part has one set of fork handlers, which keep a child from holding its parent's
 * locks. libc would skip them in a fork that began before they were added. So the
 * front's handlers, which are there from the start, call them instead.
 */
#include <pthread.h>

#include "runtime.h"

typedef void handler(void);

static handler *before, *in_parent, *in_child;

int __wrap_pthread_atfork(handler *prepare, handler *parent, handler *child)
{
	if (before != NULL)
		return pthread_atfork(prepare, parent, child);
	before = prepare;
	in_parent = parent;
	in_child = child;
	return 0;
}

static void call(handler *function)
{
	if (function != NULL)
		function();
}

void forks_before(void)
{
	call(before);
}

void forks_in_parent(void)
{
	call(in_parent);
}

void forks_in_child(void)
{
	call(in_child);
}
