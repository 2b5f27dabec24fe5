/*
 * These files keep the Go runtime from harming the program that it lives in. They
 * are linked around the Go archive: cmake/Libraries.cmake hands them its calls of
 * mmap, pthread_atfork, pthread_create and pthread_key_create, its variables, and
 * two symbols.
 */
#ifndef PMLOCK_RUNTIME_H
#define PMLOCK_RUNTIME_H

#include <stdbool.h>

#include "bridge.h"

#pragma GCC visibility push(hidden)

/* launch.c */

/* Starts Go and waits for it, or fails and leaves nothing behind. Signals must be blocked. */
int runtime_start(message *);
/* In a child: forgets the runtime, so that runtime_start can make another. */
void runtime_after_fork(void);

/* forks.c */

/* These run the Go part's fork handlers. */
void forks_before(void);
void forks_in_parent(void);
void forks_in_child(void);

/* image.c */

/* Gives Go's variables the values that they were loaded with. False is no memory. */
bool image_reset(void);
/* Does what the end of this thread would: its goroutine is free for the next caller. */
void image_unbind(void);
void image_after_fork(void);

/* memory.c */

enum {
	MIB = 1 << 20,
	ADDRESS_SPACE_MIB = 1300, /* Go reserves about 1,210 as it starts; the rest is for growth */
	WRITABLE_MIB = 64,        /* of that */
};

/* Sets address space aside for Go, if there is enough. */
bool memory_reserve(void);
/* Gives back what Go did not need to start; all of it, if it was not started. */
void memory_release(bool started);
void memory_after_fork(void);

/* threads.c */

/* The threads that are kept beyond what Go has ever used, while the limits allow. */
enum { IN_PASSING = 4 };

/* Makes a thread for Go to take later, or returns an errno value. Signals must be blocked. */
int threads_add(void);
/* Ends the threads that Go has not taken. */
void threads_dismiss(void);
void threads_after_fork(void);

/* signals.c */

/* Leaves Go the fault signals alone. False if its table is not as we know it. */
bool signals_confine(void);
/* Notes the handlers that Go has installed. */
void signals_note(void);
void signals_after_fork(void);

#pragma GCC visibility pop

#endif
