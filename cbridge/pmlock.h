/*
 * pmlock: a lock between processes that survives kill -9 and power loss.
 *
 * A process opens a pool, attaches to it as a participant, and locks one of its
 * mutexes. If a named holder dies it keeps the lock, gets its critical section
 * back before anyone else enters, and is told so by EOWNERDEAD.
 *
 * Results. Functions return 0 or an errno value, as pthreads do, and
 * pmlock_errormsg has the detail. They leave errno alone. Each function lists its own
 * errors. Any that takes a path or a handle may also return:
 *
 *   EINVAL     A required pointer is NULL, an argument is out of range, or a
 *              handle is NULL, closed, detached or of the wrong kind.
 *   ECANCELED  pmlock_cancel ended the wait, another thread closed the handle during
 *              the call, or an earlier error ended the participant.
 *   EDEADLK    A signal handler made this call while its thread was inside another.
 *   EBADF      The process has closed pmlock's descriptors, as closefrom does. What it
 *              holds stays held. Close the pool and open it again.
 *   EUCLEAN    Lock state is damaged. See pmlock_repair.
 *   ENODATA    The pool is truncated, or part of it vanished while in use.
 *   EINTR      A signal handler ended a wait. Only with PMLOCK_INTERRUPTIBLE.
 *   ENOSYS     The handle is from before a fork, and this is the child.
 *   ENOTRECOVERABLE  A bug in pmlock. Make no more calls, and end the process.
 *   and a failed system call's own error, such as EIO.
 *
 * Threads. Any thread may make any call at any time. No function is a
 * cancellation point.
 *
 * Signals. Handlers run during a wait, which then goes on. With the pool's flag
 * PMLOCK_INTERRUPTIBLE it ends with EINTR instead, SA_RESTART or not. Only
 * pmlock_cancel is async-signal-safe. A handler may call exit or fork, but must not
 * leave a call by longjmp or pthread_exit. Install a handler for SIGBUS before
 * first use.
 *
 * First use. The library contains the Go runtime, which starts at a process's
 * first call that takes a path. That call may also return:
 *
 *   ENOMEM     There is no room for 1,300 MiB more of address space.
 *   EAGAIN     Nine threads cannot be made.
 *
 * Fork. A child opens the pool and attaches for itself. It cannot use its parent's
 * handles, and keeps none of its parent's participants alive. So a daemon locks after
 * daemon(3), as with fcntl locks.
 */
#ifndef PMLOCK_H
#define PMLOCK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PMLOCK_VERSION_MAJOR 0
#define PMLOCK_VERSION_MINOR 3
#define PMLOCK_VERSION_PATCH 0

/* The limits. Later releases may raise them; a name always fits pmlock_grant.previous. */
#define PMLOCK_MAX_SLOTS 1024
#define PMLOCK_MAX_MUTEXES 4096
#define PMLOCK_MAX_DATA_SIZE 0x10000000000 /* 1 TiB */
#define PMLOCK_MAX_JOURNAL_SIZE 0x40000000 /* 1 GiB */
#define PMLOCK_MAX_NAME_LENGTH 248         /* bytes, without the NUL */

/* Handles are tokens, not addresses. A closed one never becomes valid again. */
typedef struct pmlock_pool pmlock_pool;
typedef struct pmlock_participant pmlock_participant;

struct timespec;

/* ---- Pools ---- */

/* What is made durable. Every setting survives the crash of any process. */
typedef enum pmlock_persistence {
	/* EVERY_STEP on persistent memory, NONE on tmpfs, else HOLDER_ONLY. */
	PMLOCK_PERSISTENCE_AUTO = 0,
	/* All lock state. After power loss each request recovers in place. */
	PMLOCK_PERSISTENCE_EVERY_STEP = 1,
	/* Names and holders. After power loss waiters queue again. */
	PMLOCK_PERSISTENCE_HOLDER_ONLY = 2,
	/* Nothing. After power loss the pool works, and may have forgotten anything. */
	PMLOCK_PERSISTENCE_NONE = 3
} pmlock_persistence;

/* Flags for pmlock_options. */
#define PMLOCK_EMULATE_PMEM 0x1u /* flush cache lines though the medium is not persistent */
#define PMLOCK_STRICT_FIFO 0x2u  /* join the queue at once, and let nobody pass */
#define PMLOCK_MUST_EXIST 0x4u   /* a missing pool is ENOENT */
#define PMLOCK_MUST_CREATE 0x8u  /* an existing pool is EEXIST */
#define PMLOCK_INTERRUPTIBLE 0x100u /* a signal handler ends a wait, with EINTR */

/*
 * Start from all zeros ({0} in C, {} in C++), which opens any pool or creates the
 * default one. The first four fields, journal_size and PMLOCK_EMULATE_PMEM are fixed
 * when the pool is created; on an existing pool zero means "as stored".
 */
typedef struct pmlock_options {
	unsigned slots;   /* participants at once; default 64 */
	unsigned mutexes; /* default 1 */
	size_t data_size; /* bytes in pmlock_data */
	pmlock_persistence persistence;
	unsigned flags;
	/* How long a named holder must have been dead, from when anybody first saw that,
	 * before this handle takes the mutex over. Zero is for ever. */
	uint64_t take_over_after_ns;
	unsigned mode; /* exact permissions of a new file; default 0600 */
	/* Leave it 0. Every pool gets the newest format, and asking for 1 is EINVAL. */
	unsigned format_version;
	/* Bytes of journal for each mutex. The default is 4 * data_size / mutexes, within
	 * 4 KiB to 1 MiB, or none if there is no data. */
	size_t journal_size;
	uint32_t reserved[20]; /* must be zero; later fields take its place */
} pmlock_options;

/*
 * Opens the pool at path: a regular file on a local filesystem, or a Device DAX.
 * Creates it if the file is missing or empty, or the device blank, and never
 * overwrites anything else. A pool of an older format is converted, as by
 * pmlock_upgrade. options may be NULL. On failure *pool is NULL.
 *
 *   EMEDIUMTYPE      The file holds something else.
 *   EBADMSG          The pool's header is damaged.
 *   EPROTONOSUPPORT  A later pmlock wrote the pool.
 *   EPROTO           The pool has an older format and cannot be converted, as for lack
 *                    of room. It is left as it was.
 *   ENOTSUP          A network filesystem, or a special file that is no Device DAX.
 *   EBADE            The pool was created with other options.
 *   EBUSY            An earlier pool of this name is still in use, an older release
 *                    has the pool open, the device is in use through another device
 *                    node, or a stopped process has kept others from opening the pool
 *                    for 30 s.
 *   ENOENT, EEXIST, EACCES, EISDIR, ENOSPC and the like, as for open(2).
 */
int pmlock_open(const char *path, const pmlock_options *options, pmlock_pool **pool);

/*
 * pmlock_open with an absolute deadline on CLOCK_REALTIME. It also waits while an
 * earlier pool of this name is in use, or an older release has this one open. It tries
 * once even if the deadline has passed.
 *
 *   ETIMEDOUT  pmlock_errormsg says what was in the way.
 */
int pmlock_timedopen(const char *path, const pmlock_options *options, const struct timespec *deadline,
                     pmlock_pool **pool);

/* pmlock_timedopen on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clockopen(const char *path, const pmlock_options *options, int clock_id,
                     const struct timespec *deadline, pmlock_pool **pool);

/*
 * Detaches the pool's participants and unmaps it. Destroys nothing shared. No
 * thread may touch the data area afterwards. The handle ends even on an error.
 */
int pmlock_close(pmlock_pool *pool);

/*
 * Gives the user's area of the pool: aligned to 4,096 bytes, zero at first, shared
 * with every other process, and valid until pmlock_close. It is NULL if its size
 * is 0, and on failure. size may be NULL.
 */
int pmlock_data(pmlock_pool *pool, void **data, size_t *size);

/*
 * Makes size bytes at start durable, as far as the medium allows and whatever the
 * pool's persistence. They must lie inside the data area, unless size is 0.
 */
int pmlock_persist(pmlock_pool *pool, const void *start, size_t size);

/* ---- Participants ---- */

/*
 * Joins the pool under a name, which is UTF-8 text. A process that comes back
 * under the same name gets back the mutexes that it died holding. NULL or "" is
 * anonymous: it cannot come back, so others take over as soon as it dies. A
 * participant lives until it is detached or its process ends; for one that ends with
 * its thread see pmlock_attach_thread. On failure *me is NULL.
 *
 *   EADDRINUSE  A live participant has that name.
 *   EUSERS      The pool has no free slot.
 *   EBUSY       A stopped process has kept others from attaching for 30 s.
 */
int pmlock_attach(pmlock_pool *pool, const char *name, pmlock_participant **me);

/*
 * pmlock_attach for a participant that dies with the calling thread, as the owner of a
 * robust mutex does. When that thread returns, calls pthread_exit or is cancelled, the
 * participant is detached, after a first round of the thread's other destructors. If it
 * was anonymous and held a mutex, the next lock gets EOWNERDEAD. Until then any thread
 * may use it or detach it.
 *
 *   EAGAIN  The process has no pthread key left.
 */
int pmlock_attach_thread(pmlock_pool *pool, const char *name, pmlock_participant **me);

/*
 * pmlock_attach that waits for the name, and for a slot, in order of arrival. The
 * deadline is absolute, on CLOCK_REALTIME; NULL is none. At the deadline it tries
 * once more, so a free name is taken even if that has passed.
 *
 *   ETIMEDOUT  pmlock_errormsg says whether the name or a slot was lacking.
 *   EUSERS     Nobody is attached, and every slot is kept for another name.
 */
int pmlock_timedattach(pmlock_pool *pool, const char *name, const struct timespec *deadline,
                       pmlock_participant **me);

/* pmlock_timedattach on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clockattach(pmlock_pool *pool, const char *name, int clock_id,
                       const struct timespec *deadline, pmlock_participant **me);

/*
 * Ends this participant's present waits for a mutex or a condition with ECANCELED, and
 * nothing else. It keeps what it holds, and later calls wait as usual. So to stop a thread
 * that may be just about to wait, repeat this until it has stopped. A wait that is granted
 * just then may return granted instead, and its thread must unlock. A signal handler may
 * call this.
 */
int pmlock_cancel(pmlock_participant *me);

/*
 * Leaves the pool. A call that is still asking for a mutex returns ECANCELED, and this
 * waits for it. Detaching while holding a mutex counts as dying in its critical section,
 * and lets others in. So to stop a thread that may just have been granted one, call
 * pmlock_cancel, and detach once that thread is done. The handle ends even on an error,
 * such as ECANCELED for a participant that had already ended.
 */
int pmlock_detach(pmlock_participant *me);

/*
 * Lists, in rising order, the mutexes that this name died holding and still
 * holds. Lock each before any other: until then others count its holder as dead.
 * *count is how many there are. mutexes may be NULL if capacity is 0.
 *
 *   ERANGE  *count exceeds capacity. The first capacity of them were stored.
 */
int pmlock_interrupted(pmlock_participant *me, unsigned *mutexes, size_t capacity, size_t *count);

/* ---- Locking ---- */

/* An entry to the critical section. It needs no initialising. */
typedef struct pmlock_grant {
	/* A fencing token. It rises with each new grant, across crashes and, unless
	 * persistence is NONE, power loss. Re-entry gets the same value. */
	uint64_t sequence;
	int interrupted;       /* 1 exactly when the call returned EOWNERDEAD */
	int rolled_back;       /* what that section protected has been put back */
	uint32_t reserved[12]; /* set to zero; later fields take its place */
	char previous[256];    /* whose section was interrupted; "" if none or anonymous */
} pmlock_grant;

/*
 * Waits for a mutex, numbered from 0. It is not re-entrant: threads that share a
 * participant exclude each other, and one that locks twice waits for an unlock.
 * grant may be NULL, and is written only when the mutex is granted.
 *
 *   EOWNERDEAD  GRANTED, but the last critical section did not finish. What it gave
 *               to pmlock_protect has been put back; repair anything else. Every
 *               grant says so until a holder unlocks.
 *   EDEADLK     The holder is waiting for a mutex that this name died holding.
 *               Lock those of pmlock_interrupted first.
 *
 * If lock state is damaged or cannot be made durable, a lock or unlock returns
 * that error, and on this mutex it is as if the participant had died there. It takes
 * no new lock. Unlock the others that it holds, and detach it.
 */
int pmlock_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant);

/*
 * pmlock_lock that does not wait for a holder. While the mutex is only changing
 * hands it waits for that, for about 10 ms.
 *
 *   EBUSY  The mutex is taken. pmlock_errormsg says by whom.
 */
int pmlock_trylock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant);

/*
 * pmlock_lock with an absolute deadline on CLOCK_REALTIME. At the deadline it acts
 * as pmlock_trylock, so a free mutex is taken even if the deadline has passed.
 * A wait follows that clock through a step or a suspend, within 0.2 s. A request
 * that timed out needs no further call.
 *
 *   ETIMEDOUT  pmlock_errormsg says who holds the mutex, and if they are alive.
 *   EINVAL     deadline is NULL, or its tv_nsec is not 0 to 999,999,999.
 */
int pmlock_timedlock(pmlock_participant *me, unsigned mutex, const struct timespec *deadline,
                     pmlock_grant *grant);

/* pmlock_timedlock on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clocklock(pmlock_participant *me, unsigned mutex, int clock_id,
                     const struct timespec *deadline, pmlock_grant *grant);

/*
 * Ends the critical section, commits what it protected, and releases the mutex,
 * from any thread. After EOWNERDEAD it also declares the repair done.
 *
 *   EPERM        This participant does not hold the mutex, or this thread's latest
 *                wait on its condition failed. Nothing is released.
 *   EINVAL       A group holds the mutex. Nothing is released.
 *   EINPROGRESS  The section HAS COMMITTED, and the call then failed. Do not make the
 *                change again. Power loss can undo it until the mutex's next grant.
 *
 * After any other error the section has not committed, unless pmlock_errormsg says
 * that the pool cannot tell.
 */
int pmlock_unlock(pmlock_participant *me, unsigned mutex);

/*
 * Puts back what the section protected, releases the mutex, and leaves the section
 * interrupted, for the next holder to repair the rest.
 */
int pmlock_abandon(pmlock_participant *me, unsigned mutex);

/* ---- Changing data as a whole or not at all ---- */

/*
 * Says that the holder is about to change size bytes of the data area. If the section
 * is interrupted, the next holder finds them as they were. Once pmlock_unlock has
 * returned they are durable as far as the pool's persistence goes, with no
 * pmlock_persist. Ranges may be empty, repeat and overlap. After these errors and
 * EINVAL nothing has changed, and the section may go on:
 *
 *   EPERM    This participant does not hold the mutex.
 *   ENOBUFS  The journal is full. A range takes the 8-byte words that it touches, and
 *            24 bytes; there is room for one of journal_size.
 *
 * After an error from the medium the mutex stays held, but the section cannot
 * commit: pmlock_unlock returns that error, and leaves it interrupted.
 */
int pmlock_protect(pmlock_participant *me, unsigned mutex, const void *start, size_t size);

/* A part of the data area. */
typedef struct pmlock_range {
	const void *start;
	size_t size; /* bytes */
} pmlock_range;

/*
 * pmlock_protect for count ranges, all or none. Each call costs one barrier, so pass
 * together those that you know. ranges may be NULL if count is 0.
 */
int pmlock_protectv(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count);

/*
 * pmlock_lock and pmlock_protectv in one call, which saves a barrier. The section may
 * protect more. Errors are those of both, and after any but EOWNERDEAD the mutex is
 * not held.
 */
int pmlock_lock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges,
                        size_t count, pmlock_grant *grant);

/* pmlock_lock_protect with a deadline, as pmlock_timedlock. */
int pmlock_timedlock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges,
                             size_t count, const struct timespec *deadline, pmlock_grant *grant);

/* pmlock_timedlock_protect on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clocklock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges,
                             size_t count, int clock_id, const struct timespec *deadline,
                             pmlock_grant *grant);

/*
 * Puts back what this section protected, and RELEASES the mutex: call it in place of
 * pmlock_unlock. The next grant is EOWNERDEAD only if this one was. It signals the
 * condition, since what this holder was woken for may be back.
 *
 *   EPERM   This participant does not hold the mutex.
 */
int pmlock_rollback(pmlock_participant *me, unsigned mutex);

/* ---- Several mutexes at once ---- */

/*
 * Begins one section, with one commit, under several mutexes. Their numbers may repeat
 * and come in any order, and are taken in rising order. Groups may overlap, and their
 * mutexes may be used singly too. After any error but EOWNERDEAD none is held, and every
 * interruption is as it was.
 *
 * The grant is interrupted if that of any of them is, with the first such previous, and
 * rolled back if all of those are. Its sequence becomes the latest token of each. In the
 * section, call pmlock_protect with any of the numbers: all parts share one journal. Signals
 * and broadcasts work. pmlock_unlock, pmlock_cond_wait and their like are EINVAL.
 */
int pmlock_group_lock(pmlock_participant *me, const unsigned *mutexes, size_t count, pmlock_grant *grant);

/* pmlock_group_lock with a deadline, as pmlock_timedlock. */
int pmlock_group_timedlock(pmlock_participant *me, const unsigned *mutexes, size_t count,
                           const struct timespec *deadline, pmlock_grant *grant);

/* pmlock_group_timedlock on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_group_clocklock(pmlock_participant *me, const unsigned *mutexes, size_t count,
                           int clock_id, const struct timespec *deadline, pmlock_grant *grant);

/*
 * pmlock_unlock for the section that pmlock_group_lock began.
 *
 *   EPERM  This participant has no section under exactly these mutexes.
 */
int pmlock_group_unlock(pmlock_participant *me, const unsigned *mutexes, size_t count);

/* pmlock_group_unlock that puts back what the section protected, and interrupts nothing. */
int pmlock_group_rollback(pmlock_participant *me, const unsigned *mutexes, size_t count);

/* pmlock_group_unlock that puts that back, and leaves every mutex interrupted. */
int pmlock_group_abandon(pmlock_participant *me, const unsigned *mutexes, size_t count);

/* ---- Shared mode ---- */

/*
 * Waits for a mutex in shared mode. Any number of participants, and of their threads,
 * may hold it so, and never beside a writer. A reader must change nothing: if it dies
 * it holds nothing, and interrupts nothing. The grant describes the last writer's
 * section. A waiting writer keeps new readers out, so a thread that holds the mutex in
 * either mode and asks again may wait for itself.
 *
 *   EOWNERDEAD  GRANTED, but the last writer did not finish. What it protected has
 *               been put back. Every grant says so until a writer unlocks.
 *   EDEADLK     This name died holding the mutex. Call pmlock_lock first.
 */
int pmlock_rdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant);

/* pmlock_rdlock that returns EBUSY and does not wait for a writer, as pmlock_trylock. */
int pmlock_tryrdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant);

/* pmlock_rdlock with a deadline, as pmlock_timedlock. */
int pmlock_timedrdlock(pmlock_participant *me, unsigned mutex, const struct timespec *deadline,
                       pmlock_grant *grant);

/* pmlock_timedrdlock on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clockrdlock(pmlock_participant *me, unsigned mutex, int clock_id,
                       const struct timespec *deadline, pmlock_grant *grant);

/*
 * Gives up one of this participant's holds in shared mode, from any thread.
 * pmlock_unlock is for writers alone.
 *
 *   EPERM  It has none.
 */
int pmlock_rdunlock(pmlock_participant *me, unsigned mutex);

/*
 * pmlock_unlock and pmlock_rdlock, with no writer in between. pmlock_rdunlock must
 * follow. After an error the mutex is not held in either mode.
 */
int pmlock_downgrade(pmlock_participant *me, unsigned mutex);

/* ---- Conditions ---- */

/*
 * Ends the critical section as pmlock_unlock does, sleeps until a signal or broadcast,
 * and returns with a new grant. Each mutex has one condition. The call may return for
 * no reason, so make it in a loop. An interrupted section wakes all waiters, since its
 * holder may have owed them a signal.
 *
 * Unlike in pthreads, after a wait that fails the mutex is NOT HELD. Should the thread
 * go on as if it were, its pmlock_protect is EPERM, and so is its next unlock, which
 * releases nothing.
 *
 *   EOWNERDEAD  GRANTED, as by pmlock_lock.
 *   EPERM       This participant did not hold the mutex as a writer.
 *   EINVAL      A group holds the mutex, and goes on holding it.
 */
int pmlock_cond_wait(pmlock_participant *me, unsigned mutex, pmlock_grant *grant);

/*
 * pmlock_cond_wait with an absolute deadline on CLOCK_REALTIME. That covers the wait
 * to hold the mutex again too.
 *
 *   ETIMEDOUT  The mutex is NOT HELD.
 *   EINVAL     The deadline is bad. The section has ended all the same.
 */
int pmlock_cond_timedwait(pmlock_participant *me, unsigned mutex, const struct timespec *deadline,
                          pmlock_grant *grant);

/* pmlock_cond_timedwait on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_cond_clockwait(pmlock_participant *me, unsigned mutex, int clock_id,
                          const struct timespec *deadline, pmlock_grant *grant);

/*
 * Wakes at least one of the mutex's waiters, in any process, if there is one. Should that
 * one die, be paused or give up before it holds the mutex again, another is woken. It
 * never blocks. Call it before pmlock_unlock: a holder that dies between the two has
 * interrupted nothing, and nobody is woken.
 */
int pmlock_cond_signal(pmlock_participant *me, unsigned mutex);

/* pmlock_cond_signal for all waiters. */
int pmlock_cond_broadcast(pmlock_participant *me, unsigned mutex);

/* ---- Looking and mending ---- */

/*
 * The library allocates the status structs, and later releases may add
 * fields at their ends. That is why lists hold pointers. No string is NULL.
 */
typedef struct pmlock_participant_status {
	unsigned slot;    /* from 0 */
	const char *name; /* "" is anonymous */
	int alive;
	const char *path; /* of its request: "fast", "slow", "core", or "" for none */
	unsigned level;   /* of its request, from 1; 0 for none */
	/* The next five are hints for finding the process; 0 for the dead. */
	int pid;                /* of the process that attached, as it knows itself */
	int command_pid;        /* of the command for which a pmlock run holds the mutex */
	uint64_t pid_namespace; /* 0 for the caller's; else its inode number, as lsns shows */
	int64_t attached_at_ns; /* on CLOCK_REALTIME */
	int64_t held_since_ns;  /* only for a holder that is a pmlock run */
	/* When anybody who wanted the mutex first saw this named holder dead; else 0. */
	int64_t dead_since_ns;
} pmlock_participant_status;

typedef struct pmlock_mutex_status {
	unsigned index;
	const pmlock_participant_status *holder; /* or NULL */
	int interrupted;                         /* the next grant will be */
	const char *previous;                    /* whose section that was */
	uint64_t sequence;                       /* of the latest grant */
	size_t waiter_count;
	const pmlock_participant_status *const *waiters; /* by slot, not in queue order */
	unsigned deepest_level; /* of any request since the queues were built */
	size_t reader_count;
	const pmlock_participant_status *const *readers; /* the live ones, by slot */
	/* The rest count from the pool's creation. Power loss may set them back. */
	uint64_t interruptions; /* sections that ended unfinished */
	uint64_t takeovers;     /* times that it was taken from a dead holder */
	uint64_t waits;         /* calls that slept for it */
	uint64_t wait_ns;       /* the sum of their times */
} pmlock_mutex_status;

typedef struct pmlock_attaching_status {
	const char *name; /* "" for the anonymous, and for names that have no slot yet */
	size_t count;
} pmlock_attaching_status;

typedef struct pmlock_pool_status {
	unsigned format_version;
	size_t size; /* bytes */
	unsigned slots;
	size_t data_size;   /* bytes */
	unsigned levels;    /* of each mutex, above its core */
	const char *medium; /* "file", "memory", "fsdax" or "devdax" */
	int emulate_pmem;
	pmlock_persistence persistence; /* never AUTO */
	int survives_power_loss;        /* a holder keeps its lock through it */
	size_t attached_count;
	const pmlock_participant_status *const *attached; /* the live participants */
	size_t mutex_count;
	const pmlock_mutex_status *const *mutexes;
	size_t attaching_count;
	const pmlock_attaching_status *const *attaching; /* those in pmlock_timedattach, by name */
	size_t journal_size;                             /* bytes, of each mutex */
} pmlock_pool_status;

/*
 * Describes the pool's holders and waiters. It never blocks or writes, so on a busy
 * pool the parts are from slightly different moments. *status outlives the pool;
 * give it to pmlock_status_free. On failure it is NULL.
 */
int pmlock_status(pmlock_pool *pool, pmlock_pool_status **status);

/* pmlock_status by path. It needs only read access. Errors are pmlock_open's. */
int pmlock_inspect(const char *path, pmlock_pool_status **status);

/* Frees a status and all that it points to. status may be NULL. */
void pmlock_status_free(pmlock_pool_status *status);

/*
 * Validates the pool at path, in use or not, with read access only. Dead holders
 * and waiters are not damage, nor is what a reboot did to a pool that promised
 * nothing about it. Errors are EUCLEAN and pmlock_open's.
 */
int pmlock_check(const char *path);

/*
 * Takes a mutex from a dead holder, whatever take_over_after_ns says. The next
 * grant is EOWNERDEAD.
 *
 *   EBUSY  The holder is alive.
 *   EPERM  There is no holder.
 */
int pmlock_release(pmlock_pool *pool, unsigned mutex);

/*
 * A flag for pmlock_repair: repair a Device DAX although the pool says that another
 * device node is in use. Set it only if you know that its users are gone.
 */
#define PMLOCK_REPAIR_ADOPT_DEVICE 0x1u

/*
 * A flag for pmlock_repair: replace each page that cannot be read by zeros, and mark
 * every mutex interrupted. Without it a bad block is EIO.
 */
#define PMLOCK_REPAIR_ACCEPT_LOSS 0x2u

/*
 * Rebuilds the lock state of a pool that nobody has open. It keeps data, names,
 * holders and sequence numbers, and drops waiters. Errors are pmlock_open's, and:
 *
 *   EBUSY  A process has the pool open.
 */
int pmlock_repair(const char *path, unsigned flags);

/*
 * Converts a pool to the newest format in place, as pmlock_open does, and does nothing
 * else. It keeps data, names, holders and sequence numbers. A kill or power loss leaves
 * the old pool or the new one. journal_size is as in pmlock_options. A pool that has the
 * newest format is left as it is. Errors are pmlock_open's, and:
 *
 *   EBUSY  An older release has the pool open.
 */
int pmlock_upgrade(const char *path, size_t journal_size);

/*
 * Enlarges the data and the journals of a pool that nobody has open, in place. Zero keeps
 * a size, and a smaller one is EINVAL. The new data is zeros. A kill or power loss leaves
 * the old pool or the new one. Errors are pmlock_open's, and:
 *
 *   EBUSY  A process has the pool open.
 */
int pmlock_resize(const char *path, size_t data_size, size_t journal_size);

/*
 * Copies the pool at path, in use or not, to a new file or a blank Device DAX. It leaves a
 * whole, durable pool there, or none. The copy has the data of one moment at which no live
 * writer was in a section, and nothing in it is held. The call may have to wait for every
 * mutex, so the caller must hold none.
 *
 * options may be NULL. Its four sizes make the copy larger, mode replaces the original's,
 * and PMLOCK_INTERRUPTIBLE lets a signal end the call. All else must be zero. Errors are
 * pmlock_open's, and:
 *
 *   EEXIST  Something is at to.
 */
int pmlock_backup(const char *path, const char *to, const pmlock_options *options);

/*
 * pmlock_backup with an absolute deadline on CLOCK_REALTIME.
 *
 *   ETIMEDOUT  There is no copy.
 */
int pmlock_timedbackup(const char *path, const char *to, const pmlock_options *options,
                       const struct timespec *deadline);

/* pmlock_timedbackup on clock_id, which must be CLOCK_MONOTONIC or CLOCK_REALTIME. */
int pmlock_clockbackup(const char *path, const char *to, const pmlock_options *options, int clock_id,
                       const struct timespec *deadline);

/* ---- Text. These never start the Go runtime. ---- */

/*
 * Explains this thread's latest result other than 0; "" if there was none. The
 * text is valid until the thread's next pmlock call, or its end.
 */
const char *pmlock_errormsg(void);

/* Returns the version of the library in use, such as "0.3.0". */
const char *pmlock_version(void);

/* Returns "auto", "every-step", "holder-only" or "none"; NULL for another value. */
const char *pmlock_persistence_name(pmlock_persistence persistence);

/* Accepts what pmlock_persistence_name returns. Anything else is EINVAL. */
int pmlock_persistence_parse(const char *name, pmlock_persistence *persistence);

#ifdef __cplusplus
}
#endif

#endif /* PMLOCK_H */
