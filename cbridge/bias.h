/*
 * Biased locking of a loan. Most participants are used by one thread. That thread, the
 * loan's owner, changes its state with a plain load and store. Any other first revokes the
 * bias for good, and pays for both sides' fences by membarrier(2). Against a compare-and-swap
 * this saves about a fifth of a lock and unlock.
 *
 *   NO_OWNER --first lent--> a thread --another comes--> ENDING --membarrier--> REVOKED --the owner is outside--> ANYBODY
 *        ^----------------------' it retires the loan
 *
 * A loan whose bias was revoked never gets another owner, not even under a later
 * participant: the old one may yet store to `borrowing`.
 */
#ifndef PMLOCK_BIAS_H
#define PMLOCK_BIAS_H

#include <errno.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "loan.h"

enum { NO_OWNER, ENDING, REVOKED, ANYBODY };

/* From linux/membarrier.h. */
enum { BARRIER_QUERY = 0, BARRIER_RUN = 1 << 3, BARRIER_REGISTER = 1 << 4 };

static inline uintptr_t this_thread(void)
{
#ifdef __x86_64__
	uintptr_t thread;
	__asm__("mov %%fs:0, %0" : "=r"(thread));
	return thread;
#else
	return (uintptr_t)__builtin_thread_pointer();
#endif
}

static inline bool bias_replace(struct loan *loan, uintptr_t old, uintptr_t owner)
{
	return __atomic_compare_exchange_n(&loan->owner, &old, owner, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

/* Comes before a participant's first loan here. */
static inline void bias_begin(struct loan *loan)
{
	long commands = syscall(SYS_membarrier, BARRIER_QUERY, 0);
	bias_replace(loan, NO_OWNER, commands > 0 && (commands & BARRIER_RUN) ? this_thread() : ANYBODY);
}

/* Follows its last recall. */
static inline void bias_retire(struct loan *loan)
{
	bias_replace(loan, this_thread(), NO_OWNER);
}

/* Not libc's nanosleep, which is a cancellation point. */
static inline void sleep_ns(long ns)
{
	const int host_errno = errno;
	for (struct timespec left = {0, ns}; syscall(SYS_nanosleep, &left, &left) != 0 && errno == EINTR;)
		continue;
	errno = host_errno;
}

/*
 * Returns whether this thread may now compare and swap the loan's state. It does not wait for the
 * owner, whom a signal handler may keep inside for any time.
 */
static inline bool bias_end(struct loan *loan)
{
	const uintptr_t owner = __atomic_load_n(&loan->owner, __ATOMIC_ACQUIRE);
	if (owner == ANYBODY || owner == this_thread())
		return true;
	if (owner != REVOKED) {
		if (owner < REVOKED || !bias_replace(loan, owner, ENDING))
			return false;
		const int host_errno = errno;
		/* If a filter has since forbidden the call, a store is still not held back for so long. */
		if (syscall(SYS_membarrier, BARRIER_REGISTER, 0) != 0 || syscall(SYS_membarrier, BARRIER_RUN, 0) != 0)
			sleep_ns(50000000);
		errno = host_errno;
		__atomic_store_n(&loan->owner, REVOKED, __ATOMIC_RELEASE);
	}
	if (__atomic_load_n(&loan->borrowing, __ATOMIC_ACQUIRE))
		return false;
	__atomic_store_n(&loan->owner, ANYBODY, __ATOMIC_RELEASE);
	return true;
}

static inline void bias_leave(struct loan *loan)
{
	__atomic_store_n(&loan->borrowing, 0, __ATOMIC_RELEASE);
}

/* Reports whether this thread owns a loan in that state. If so nobody else changes it until bias_leave. */
static inline bool bias_enter(struct loan *loan, uint64_t state)
{
	if (__atomic_load_n(&loan->owner, __ATOMIC_RELAXED) != this_thread())
		return false;
	__atomic_store_n(&loan->borrowing, 1, __ATOMIC_RELAXED);
	__atomic_signal_fence(__ATOMIC_SEQ_CST); /* pairs with bias_end's membarrier */
	if (__atomic_load_n(&loan->owner, __ATOMIC_RELAXED) == this_thread() && __atomic_load_n(&loan->state, __ATOMIC_ACQUIRE) == state)
		return true;
	bias_leave(loan);
	return false;
}

/* A compare-and-swap of the state, for the owner. It fails for any other thread. */
static inline bool bias_swap(struct loan *loan, uint64_t old, uint64_t state)
{
	if (!bias_enter(loan, old))
		return false;
	__atomic_store_n(&loan->state, state, __ATOMIC_RELAXED);
	bias_leave(loan);
	return true;
}

#endif
