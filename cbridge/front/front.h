/*
 * What the front's files share. None of it leaves the library. Each file uses only
 * those that come before it here.
 */
#ifndef PMLOCK_FRONT_H
#define PMLOCK_FRONT_H

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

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

/* callers.c */

/* The part of a thread's state that is large, or that other threads read. */
struct caller {
	_Atomic bool taken;
	_Atomic uint64_t request;    /* see cancel.c */
	uint32_t *_Atomic sleeps_on; /* a futex, or NULL */
	struct failed_wait {
		uintptr_t me;
		unsigned mutex;
	} *failed_waits; /* see failed_waits.c */
	unsigned failed_wait_room;
	struct interruption *interruptions; /* see readers.c; NULL until they are needed */
	message message;
};

/* The rest. dlopen has little room for this kind of storage, which is safe in a signal handler. */
extern _Thread_local struct thread {
	void **guard;          /* where a fault in a pool leads; see GUARD */
	volatile bool inside;  /* a call is under way; see CALL */
	volatile bool in_go;   /* it is running Go code; see RUN_GO */
	bool takes_faults;     /* SIGBUS has been unblocked */
	unsigned failed_waits; /* how many its caller has */
	uintptr_t fault;       /* the address of the latest in GUARD */
	const char *text;      /* for pmlock_errormsg */
	struct caller *caller; /* NULL until it is needed */
} self INITIAL_EXEC;

#define NO_MEMORY_FOR_THREAD "no memory for a new thread's first call; free some, and try again"

/* Sets self.caller if need be. False is no memory. */
bool caller_claim(void);
/* Walks through every thread's caller, from NULL to NULL. */
struct caller *caller_next(struct caller *);
void callers_after_fork(void);

/* text.c */

/* Sets this thread's message, and returns error. */
int fail(int error, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* fail for a string literal. It is safe in a signal handler. */
int fail_with(int error, const char *literal);

/* handles.c */

extern struct tables tables;
/* Whether this process has started Go. */
extern _Atomic bool running;
/* How many forks lie between the program's start and this process. */
extern _Atomic unsigned forks;

/* Returns the handle after which Go must begin its own. */
uintptr_t handles_begin(void);
/* Notes a new handle, and returns it. */
void *issued(uintptr_t handle);
/* Fails unless Go is running, and handle is not a parent's. */
int admit(uintptr_t handle);
/* Fails for a handle that is not attached. */
int refuse_participant(uintptr_t me);
bool in_a_pool(const void *address);
void handles_after_fork(void);

/* A participant's handle with a state in place of its index. The rest still tells it from all others. */
static inline uint64_t tagged(uintptr_t me, int state)
{
	return (me & ~(uintptr_t)HANDLE_INDEX) | (uint64_t)state;
}

/* Whether me is a participant whose detach, or whose pool's close, has not begun. */
static inline bool attached(uintptr_t me)
{
	uintptr_t index = me & HANDLE_INDEX;
	return me != 0 && index < PARTICIPANTS && __atomic_load_n(&tables.members[index].handle, __ATOMIC_SEQ_CST) == me;
}

/* thread.c */

/* Readies a thread for Go, if it is not ready. Signals must be blocked. */
int thread_prepare(void);
/* Comes before a thread leaves Go alone for a while. */
void thread_pause(void);
/* Whether that signal stack is one that we gave this thread. */
bool thread_was_given(const stack_t *);
void thread_after_fork(void);

/* Calls a function of Go's in a prepared thread. */
#define RUN_GO(call) \
	__extension__({ \
		self.in_go = true; \
		valgrind_silence(1); \
		int outcome = (call); \
		valgrind_silence(-1); \
		self.in_go = false; \
		if (outcome > 0) \
			self.text = self.caller->message.text; \
		outcome; \
	})

/* sigbus.c */

/* An access of fixup.h. A list of them ends with a size of 0. */
struct fixup {
	int32_t distance, size; /* from here to its code; of that */
};

/* Installs our handler, before the host's. */
void sigbus_watch(const struct fixup *);
void sigbus_after_fork(void);
void sigbus_unblock(void);

/*
 * Runs a statement that touches a pool. If a page of that has vanished, it runs
 * the second instead of the rest. The compiler's setjmp costs three stores.
 */
#define GUARD(statement, on_fault) \
	do { \
		void *landing[5]; \
		if (unlikely(!self.takes_faults)) \
			sigbus_unblock(); \
		if (__builtin_setjmp(landing) == 0) { \
			self.guard = landing; \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			statement; \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			self.guard = NULL; \
		} else { \
			on_fault; \
		} \
	} while (0)

/* call.c */

int refuse_nested_call(void);
int refuse_after_fork(void);

/*
 * Evaluates the work of a public function. A signal handler can interrupt that anywhere
 * outside Go. A call from the handler would wait for this one, so it fails. If the handler
 * forks, the child's copy of this one changes nothing (see handles_after_fork), and fails.
 */
#define CALL(work) \
	__extension__({ \
		int returned; \
		if (unlikely(self.inside)) { \
			returned = refuse_nested_call(); \
		} else { \
			const unsigned era = forks; \
			self.inside = true; \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			returned = (work); \
			__atomic_signal_fence(__ATOMIC_SEQ_CST); \
			self.inside = false; \
			if (unlikely(forks != era)) \
				returned = refuse_after_fork(); \
		} \
		returned; \
	})

/* What a thread puts aside to run Go code. */
struct shield {
	sigset_t mask;
	int cancel_state;
	int host_errno;
};

/* Holds off cancellation, and all signals but SIGBUS. */
void shield_raise(struct shield *);
void shield_lower(const struct shield *);
/* The part of shield_raise that follows a sleep with the host's mask. */
void block_signals(void);
/* Readies a shielded thread for a Go function that takes that handle, or none. */
int go_begin(uintptr_t handle);

/* Calls a function of Go's, inside a CALL. */
#define IN_GO(handle, function, ...) \
	__extension__({ \
		struct shield shield; \
		shield_raise(&shield); \
		int step = go_begin((uintptr_t)(handle)); \
		if (step == 0) \
			step = RUN_GO(function(&self.caller->message, __VA_ARGS__)); \
		shield_lower(&shield); \
		step; \
	})

/* A public function that is Go's alone. */
#define GO(...) CALL(IN_GO(__VA_ARGS__))

/* cancel.c */

/* A thread's request for a mutex runs between these two, unless the first fails. */
int request_begin(uintptr_t me);
void request_end(void);
bool request_is_cancelled(const struct caller *);
/* Cancels a participant's present requests. */
void requests_cancel(uintptr_t me);
/* Cancels them, and returns once they have ended. me must be attached no longer. */
void requests_finish(uintptr_t me);
int refuse_detached(void);

static inline bool is_grant(int result)
{
	return result == 0 || result == EOWNERDEAD;
}

/* The last step of a call that asks for a mutex. Once a detach has begun, no grant may reach the caller. */
static inline int unless_detached(uintptr_t me, int result)
{
	return is_grant(result) && unlikely(!attached(me)) ? refuse_detached() : result;
}

/* failed_waits.c */

void failed_wait_add(uintptr_t me, unsigned mutex);
bool failed_wait_find(uintptr_t me, unsigned mutex, bool forget);
int refuse_after_failed_wait(unsigned mutex);

/* Whether this thread's latest wait on that condition failed, and it has not locked or unlocked since. */
static inline bool had_failed_wait(uintptr_t me, unsigned mutex)
{
	return unlikely(self.failed_waits != 0) && failed_wait_find(me, mutex, false);
}

/* had_failed_wait, after which it has not. */
static inline bool forget_failed_wait(uintptr_t me, unsigned mutex)
{
	return unlikely(self.failed_waits != 0) && failed_wait_find(me, mutex, true);
}

/* waiting.c */

struct deadline {
	clockid_t clock;
	int64_t ns;
};

int deadline_set(struct deadline *, int clock_id, const struct timespec *);

/* Sees a Go function through its sleeps, and returns its result. deadline may be NULL. */
int wait_out(int result, struct wait *, const struct shield *, const struct deadline *);

/* IN_GO and GO for a function that may return MUST_SLEEP. */
#define WAIT_IN_GO(handle, deadline, function, ...) \
	__extension__({ \
		struct shield shield; \
		struct wait wait = {0}; \
		shield_raise(&shield); \
		int step = go_begin((uintptr_t)(handle)); \
		if (step == 0) \
			step = RUN_GO(function(&self.caller->message, &wait, __VA_ARGS__)); \
		step = wait_out(step, &wait, &shield, deadline); \
		shield_lower(&shield); \
		step; \
	})
#define WAIT(...) CALL(WAIT_IN_GO(__VA_ARGS__))

/* passage.c and readers.c */

/*
 * A passage does a whole call, or leaves the rest of it to Go, or fails and leaves Go to report that.
 * DONE_INTERRUPTED is a reader's grant whose result is EOWNERDEAD.
 */
enum passage { DONE, DONE_INTERRUPTED, FOR_GO, FAILED_HERE };

enum passage passage_lock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *);
enum passage passage_lock_protect(uintptr_t me, unsigned mutex, const pmlock_range *, size_t count, pmlock_grant *);
enum passage passage_unlock(uintptr_t me, unsigned mutex);
enum passage passage_protect(uintptr_t me, unsigned mutex, const pmlock_range *, size_t count);
enum passage passage_signal(uintptr_t me, unsigned mutex);
enum passage passage_rdlock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *);
enum passage passage_rdunlock(uintptr_t me, unsigned mutex);
/* Follows a reader's grant from Go with EOWNERDEAD, so that passage_rdlock can repeat it. */
void readers_remember(uintptr_t me, unsigned mutex, const pmlock_grant *);

/* locking.c */

/* pmlock_rdlock and pmlock_rdunlock, for every case. */
int read_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *);
int read_unlock(pmlock_participant *me, unsigned mutex);

/* fast_reads.c */

extern const struct fixup fast_read_fixups[];

/* start.c */

/* Starts Go at a process's first use, or fails. */
int start_once(void);

#pragma GCC visibility pop

#endif
