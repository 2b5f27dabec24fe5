/*
 * pmlock_rdlock and pmlock_rdunlock for a loan's owner that meets nobody. These are the steps of
 * readers.c with no loop, no GUARD and no stack frame, which halves their time. Any other case is
 * put back as it was, and goes the general way.
 */
#include "fixup.h"
#include "passage.h"
#include "races.h"

DEFINE_FIXUPS(fast_read_fixups);

/* The start of a CALL, and bias_enter. After NULL it has done neither. */
__attribute__((always_inline)) static inline struct loan *begin(uintptr_t me, unsigned mutex)
{
	if (unlikely(self.inside || !self.takes_faults || __tsan_acquire != NULL))
		return NULL;
	self.inside = true;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	struct loan *loan = loan_of(me, mutex);
	if (likely(loan != NULL && bias_enter(loan, tagged(me, IDLE))))
		return loan;
	self.inside = false;
	return NULL;
}

static inline void end(struct loan *loan)
{
	bias_leave(loan);
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	self.inside = false;
}

/* readers.Set.Confirm, after a finished section. Returns that section's sequence, or else UNREADABLE. */
static inline uint64_t confirm(const struct loan *loan)
{
	uint64_t *const shared = loan->shared;
	const uint64_t group = loan->group, summary = try_load(shared + SUMMARY);
	if ((summary & (SCANNING | group)) != group && !try_cas(shared + SUMMARY, summary, (summary & ~SCANNING) | group))
		return UNREADABLE;
	uint64_t any = try_load(shared + WANT_LEFT); /* in the order of Set.Open */
	any |= try_load(shared + WANT_RIGHT);
	any |= try_load(shared + TAIL);
	any |= try_load(shared + RECORD);
	any |= try_load(shared + UNSETTLED);
	return likely(any == 0) ? try_load(shared + SEQUENCE) : UNREADABLE;
}

__attribute__((noinline)) static int start_again(pmlock_participant *me, unsigned mutex, pmlock_grant *grant, struct loan *loan)
{
	GUARD(readers_unmark(loan), (void)0); /* read_lock meets that fault too */
	end(loan);
	return read_lock(me, mutex, grant);
}

int pmlock_rdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	const unsigned era = forks;
	struct loan *loan = begin((uintptr_t)me, mutex);
	if (unlikely(loan == NULL))
		return read_lock(me, mutex, grant);
	const uint64_t mark = try_load(loan->mark);
	if (unlikely(try_load(loan->shared + RECORD) != 0 || !takes_reader(loan, mark) || !try_cas(loan->mark, mark, mark + 1))) {
		end(loan);
		return read_lock(me, mutex, grant);
	}
	const uint64_t sequence = confirm(loan);
	if (unlikely(sequence == UNREADABLE))
		return start_again(me, mutex, grant, loan);
	grant_plainly(grant, sequence);
	end(loan);
	return unlikely(forks != era) ? refuse_after_fork() : unless_detached((uintptr_t)me, 0);
}

__attribute__((noinline)) static int wake_writer(struct loan *loan, unsigned era)
{
	GUARD(readers_wake_writer(loan), (void)0); /* the next call meets that fault too */
	end(loan);
	return forks != era ? refuse_after_fork() : 0;
}

int pmlock_rdunlock(pmlock_participant *me, unsigned mutex)
{
	const unsigned era = forks;
	struct loan *loan = begin((uintptr_t)me, mutex);
	if (unlikely(loan == NULL))
		return read_unlock(me, mutex);
	const uint64_t mark = try_load(loan->mark);
	if (unlikely(!has_reader(loan, mark) || !try_cas(loan->mark, mark, mark - 1))) {
		end(loan);
		return read_unlock(me, mutex);
	}
	if (unlikely(try_load(loan->shared + WANT_LEFT) | try_load(loan->shared + WANT_RIGHT)))
		return wake_writer(loan, era);
	end(loan);
	return unlikely(forks != era) ? refuse_after_fork() : 0;
}
