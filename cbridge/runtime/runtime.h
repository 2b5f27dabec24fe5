/*
 * These files keep the Go runtime from harming the program that it lives in.
 * cmake/GoPart.cmake hands them its calls of libc (each __wrap_ function here), its variables
 * and two private symbols, and builds it with the files in _overlay. Each thing that they assume
 * of it has a case in tests/c/runtime_test.c or tests/c/go_object.sh.
 */
#ifndef PMLOCK_RUNTIME_H
#define PMLOCK_RUNTIME_H

#include <signal.h>
#include <stdbool.h>

#include "bridge.h"
#include "valgrind.h"

#pragma GCC visibility push(hidden)

#define INITIAL_EXEC __attribute__((tls_model("initial-exec")))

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

/* last_thread.c */

/* For each process, before its first use: as the library is loaded, and in the child of a fork. */
void last_thread_begin(void);
/* Signals must be blocked. */
void last_thread_after_start(void);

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

extern _Thread_local bool is_go_thread INITIAL_EXEC;
/* Count the Go part's threads: the first once one exists, and the second before it ends. */
extern _Atomic unsigned long threads_made, threads_ended;

/* Makes a thread for Go to take later, or returns an errno value. Signals must be blocked. */
int threads_add(void);
/* Ends the threads that Go has not taken. */
void threads_dismiss(void);
void threads_after_fork(void);

/* signals.c */

/* Leaves Go nothing but SIGBUS. False if its table is not as we know it. */
bool signals_confine(void);
/* What Go has tried to install for that. It needs a signal stack, and all signals blocked. */
extern void (*go_sigbus_handler)(int, siginfo_t *, void *);

#pragma GCC visibility pop

#endif
