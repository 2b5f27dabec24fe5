/* What the front's files share. None of it leaves the library. */
#ifndef PMLOCK_FRONT_H
#define PMLOCK_FRONT_H

#include <errno.h>
#include <signal.h>
#include <stdbool.h>

#include "exports.h"
#include "runtime/runtime.h"

#pragma GCC visibility push(hidden)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define REQUIRE(pointer) \
	do { \
		if ((pointer) == NULL) \
			return fail(EINVAL, "invalid argument: %s needs %s, and got NULL", __func__, #pointer); \
	} while (0)

#define TRY(call) \
	do { \
		int error = (call); \
		if (error != 0) \
			return error; \
	} while (0)

/* text.c */

/* Sets this thread's message, and returns error. */
int fail(int error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* start.c */

/* Whether this process has started Go. */
extern _Atomic bool running;
extern struct tables tables;
/* How many forks lie between the program's start and this process. */
extern unsigned forks;

/* Sets running, or fails. */
int start_once(void);

/* Fails unless Go is running, and handle is not a parent's. */
int admit(uintptr_t handle);

/* Notes a new handle, and returns it. */
void *issued(uintptr_t handle);

/* call.c */

extern _Thread_local struct thread {
	void **guard;       /* where a fault in the pool leads; see GUARD */
	bool takes_faults;  /* SIGBUS has been unblocked */
	bool caller;       /* it has been in Go */
	bool first;         /* of its process */
	bool borrows_stack; /* its signal stack is Go's */
	void *signal_stack; /* if it is ours */
	message message;
} self;

/* What a thread puts aside to run Go code. */
struct call {
	sigset_t mask;
	int cancel_state;
};

/* Blocks signals and cancellation. */
void call_shield(struct call *);
void call_unshield(const struct call *);
/* call_shield for a call on a handle, or on none. On failure it does nothing. */
int call_begin(struct call *, uintptr_t handle);
/* Readies a shielded thread for its first call. */
void call_prepare(void);
/* Comes before a caller sleeps. */
void call_pause(void);
void call_after_fork(void);

#define GO(handle, function, ...) \
	__extension__({ \
		struct call call; \
		int result = call_begin(&call, (uintptr_t)(handle)); \
		if (result == 0) { \
			result = function(&self.message, __VA_ARGS__); \
			call_unshield(&call); \
		} \
		result; \
	})

/* waiting.c */

struct deadline {
	clockid_t clock;
	int64_t ns;
};

int deadline_set(struct deadline *, int clock_id, const struct timespec *);

/* Sees a call through its sleeps, and ends its call. deadline may be NULL. */
int wait_out(int result, struct wait *, struct call *, const struct deadline *);

/* GO for a function that may return MUST_SLEEP. */
#define WAIT(handle, deadline, function, ...) \
	__extension__({ \
		struct call call; \
		struct wait wait = {0}; \
		int result = call_begin(&call, (uintptr_t)(handle)); \
		result != 0 ? result : wait_out(function(&self.message, &wait, __VA_ARGS__), &wait, &call, deadline); \
	})

/* sigbus.c */

/* Puts our handler for SIGBUS before Go's. */
void fault_watch(void);
void fault_after_fork(void);
void fault_unblock(void);

/*
 * Runs a statement that touches a pool. If a page of that has vanished, it runs
 * the second instead of the rest. The compiler's setjmp costs three stores.
 */
#define GUARD(statement, on_fault) \
	do { \
		struct thread *thread = &self; \
		void *landing[5]; \
		__asm__("" : "+r"(thread)); /* look it up once */ \
		if (unlikely(!thread->takes_faults)) \
			fault_unblock(); \
		if (__builtin_setjmp(landing) == 0) { \
			thread->guard = landing; \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			statement; \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			thread->guard = NULL; \
		} else { \
			on_fault; \
		} \
	} while (0)

/* passage.c and readers.c */

/* A passage does a whole call, or leaves the rest of it to Go, or fails. */
enum passage { DONE, FOR_GO, FAILED_HERE };

enum passage passage_lock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *);
enum passage passage_unlock(uintptr_t me, unsigned mutex);
enum passage passage_protect(uintptr_t me, unsigned mutex, const pmlock_range *, size_t count);
enum passage passage_signal(uintptr_t me, unsigned mutex);
enum passage passage_rdlock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *);
enum passage passage_rdunlock(uintptr_t me, unsigned mutex);

#pragma GCC visibility pop

#endif
