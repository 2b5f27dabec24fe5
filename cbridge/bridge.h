/* The types in which the C front and the Go part talk. The build makes exports.h from the Go functions that take them. */
#ifndef PMLOCK_BRIDGE_H
#define PMLOCK_BRIDGE_H

#include <time.h>

#include "loan.h"
#include "pmlock.h"

/* Compiled programs depend on these. A new field takes reserved space. */
_Static_assert(sizeof(pmlock_options) == 128, "pmlock_options changed size");
_Static_assert(sizeof(pmlock_grant) == 320, "pmlock_grant changed size");
_Static_assert(sizeof((pmlock_grant *)0)->previous > PMLOCK_MAX_NAME_LENGTH, "a name must fit");

/* The calling thread's buffer for pmlock_errormsg. */
typedef struct {
	char text[1024];
} message;

#define STALE_PARTICIPANT "the participant handle is NULL, detached, of a closed pool or not a participant's; get one from pmlock_attach"

/* An exported Go function can spell const only through a typedef. */
typedef const char const_char;
typedef const unsigned const_unsigned;
typedef const pmlock_options const_options;
typedef const pmlock_range const_range;

/* Go's processors at first. front/thread.c adds more. */
#define FIRST_PROCESSORS 2

/*
 * Go never sleeps for a caller. A call that must wait fills this in and returns
 * MUST_SLEEP. The front sleeps, and calls goResume until the result is another.
 */
enum { MUST_SLEEP = -1 };

struct wait {
	uintptr_t ticket;  /* Go's name for the call */
	int interruptible; /* the pool has PMLOCK_INTERRUPTIBLE */
	uint32_t *word;    /* a shared futex */
	uint32_t expect;
	int64_t sleep_ns;
	uint32_t bell; /* a word for waits that have none in the pool */
};

/* What a thread can ask of a mutex, and may have to wait for. */
enum request { LOCK, TRY_LOCK, READ, TRY_READ, AWAIT_SIGNAL };

/* What it can tell one. */
enum order { UNLOCK, ABANDON, ROLL_BACK, DOWNGRADE, READ_UNLOCK, SIGNAL, BROADCAST };

#endif
