/* What the front's files share. None of it leaves the library. */
#ifndef PMLOCK_FRONT_H
#define PMLOCK_FRONT_H

#include "backend.h"

#pragma GCC visibility push(hidden)

/* text.c */

extern _Thread_local message thread_message;

/* Sets this thread's message, and returns error. */
int fail(int error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* runtime.c */

/* The Go part; NULL before first use, and in a child forked after it. */
extern const struct backend *_Atomic running;

/* Sets running, or fails. */
int runtime_start(void);

/* Fails a call on a handle while running is NULL. */
int runtime_absent(void);

/* shared.c or static.c */

/* Finds the Go part, or fails. */
int load(const struct backend **go, go_constructor *constructor);

/* What a child that was forked too late should do. */
extern const char fork_advice[];

/* launch.c */

/* Starts the Go runtime and waits for it, or fails. */
int launch(const struct backend *go, go_constructor constructor);

/* signals.c */

/* These two bracket the Go runtime's constructor, on one thread. */
void signals_shield(void);
void signals_restore(void);

/* Takes the Go runtime's handlers out of a child, where they cannot run. */
void signals_after_fork(void);

#pragma GCC visibility pop

#endif
