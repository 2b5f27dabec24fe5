/*
 * The private interface between the C front and the Go part.
 *
 * A server's front may meet a newer Go part, after an upgrade between its start
 * and a child's first use. So only ever append to its structs and enums.
 */
#ifndef PMLOCK_BACKEND_H
#define PMLOCK_BACKEND_H

#include <time.h>

#include "loan.h"
#include "pmlock.h"

/* The calling thread's buffer for pmlock_errormsg. */
typedef struct {
	char text[1024];
} message;

/* An exported Go function can spell const only through a typedef. */
typedef const char const_char;
typedef const pmlock_options const_options;
typedef const pmlock_range const_range;
typedef const struct timespec const_timespec;

/* Go's processors at first. front/visit.c adds more. */
#define FIRST_PROCESSORS 2

/*
 * Go never sleeps for a caller. A call that must wait fills this in and returns
 * NAPPING. The front sleeps, and calls resume until the result is another.
 */
enum { NAPPING = -1 };

struct wait {
	uintptr_t ticket;  /* Go's name for the call */
	int interruptible; /* the pool has PMLOCK_INTERRUPTIBLE */
	uint32_t *word;    /* a shared futex */
	uint32_t expect;
	int64_t nap_ns;
	uint32_t bell; /* a word for waits that have none in the pool */
};

/* What a thread can ask of a mutex, and may have to wait for. */
enum request { LOCK, TRY_LOCK, READ, TRY_READ, AWAIT_SIGNAL };

/* What it can tell one. */
enum order { UNLOCK, ABANDON, ROLL_BACK, READ_UNLOCK, SIGNAL, BROADCAST };

/* Handles cross as integers, which Go's collector never follows. */
struct backend {
	size_t size;
	/* Only the front of release 0.1.0 calls open, attach, repair and the three that lock. */
	int (*open)(message *, const char *path, const pmlock_options *, uintptr_t *pool);
	int (*close)(message *, uintptr_t pool);
	int (*data)(message *, uintptr_t pool, void **data, size_t *size);
	int (*persist)(message *, uintptr_t pool, uintptr_t start, size_t size);
	int (*attach)(message *, uintptr_t pool, const char *name, uintptr_t *me);
	int (*detach)(message *, uintptr_t me);
	int (*interrupted)(message *, uintptr_t me, unsigned *mutexes, size_t capacity, size_t *count);
	int (*lock)(message *, uintptr_t me, unsigned mutex, pmlock_grant *);
	int (*trylock)(message *, uintptr_t me, unsigned mutex, pmlock_grant *);
	int (*clocklock)(message *, uintptr_t me, unsigned mutex, int clock_id,
	                 const struct timespec *deadline, pmlock_grant *);
	int (*tell)(message *, uintptr_t me, unsigned mutex, int order);
	int (*status)(message *, uintptr_t pool, pmlock_pool_status **);
	int (*inspect)(message *, const char *path, pmlock_pool_status **);
	int (*check)(message *, const char *path);
	int (*release)(message *, uintptr_t pool, unsigned mutex);
	int (*repair)(message *, const char *path, unsigned flags);
	void (*await_start)(void);

	/* The first call. Handles up to last_handle were a parent's. */
	int (*greet)(message *, uintptr_t last_handle, struct ledger *);
	int (*set_processors)(message *, int count);
	/* These three may return NAPPING. Their pointers must last until the call ends. */
	int (*begin_open)(message *, struct wait *, const char *path, const pmlock_options *, int waits, uintptr_t *pool);
	int (*begin_attach)(message *, struct wait *, uintptr_t pool, const char *name, int waits, uintptr_t *me);
	int (*ask)(message *, struct wait *, uintptr_t me, unsigned mutex, int request, pmlock_grant *);
	/* give_up is 0, ETIMEDOUT or EINTR. A few short naps may follow the first that is not 0. */
	int (*resume)(message *, struct wait *, int give_up);
	/* Reports the failure that the front has left in a loan. */
	int (*mourn)(message *, uintptr_t me, unsigned mutex);
	int (*protect)(message *, uintptr_t me, unsigned mutex, const pmlock_range *, size_t count);
	/* These may return NAPPING too. */
	int (*begin_repair)(message *, struct wait *, const char *path, unsigned flags);
	int (*begin_upgrade)(message *, struct wait *, const char *path, size_t journal_size);
};

/* The files in runtime/. Signals must be blocked. */
struct runtime {
	size_t size;
	/* Starts Go and waits for it, or fails and leaves nothing behind. */
	int (*start)(message *);
	/* Makes a thread for one more processor, or returns an errno value. */
	int (*add_thread)(void);
	/* In a child: forgets the runtime, so that start can make another. */
	void (*after_fork)(void);
	/* Leaves this thread's goroutine, and the processor that it last had, to the next caller. */
	void (*unbind)(void);
	/* A fork runs these and after_fork, once greet has returned. Signals need not be blocked. */
	void (*before_fork)(void);
	void (*after_fork_in_parent)(void);
};

/* The Go part's exports. The build keeps the loader from running the constructor. */
extern const struct backend pmlock_backend;
extern const struct runtime pmlock_runtime;
extern void (*const pmlock_go_constructor)(int argc, char **argv);

#endif
