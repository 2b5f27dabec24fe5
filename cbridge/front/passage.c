/*
 * The uncontended passage: the stores, flushes and fences of mutex.Lock and
 * mutex.Unlock, in their order, for a request that meets nobody. It never waits and
 * never recovers. At any word that it does not know to be idle it stops, which to the
 * algorithm is a crash at a safe point, and Go goes on from there.
 *
 * The Go code is the reference, and says why each step is there. The comments here
 * name its functions. tests/instructions/twins_test.go fails if either changes alone.
 */
#include "passage.h"

enum { FREE, TRYING, IN_CS, LEAVING };

#define ARBITRATOR_CLAIMED UINT64_C(0x800)
#define ARBITRATOR_HELD UINT64_C(0x1800)
#define RECORD_HELD UINT64_C(0x800)
#define SIGNAL_SET UINT64_C(0x800)
#define ONE_GENERATION UINT64_C(0x1000)
#define GENERATION UINT64_C(0x3ffffffffffff000)
#define GLANCE 127 /* as wait.Glance, but rarer: Go decides then whether we may go on passing the head */
#define DOOR_IDLE_CONDITION UINT64_C(0x2000) /* Go must first wake a waiter of the condition */
#define DOOR_FLAGS UINT64_C(0xfffff800) /* all between the head and the next ticket */

/* Each part of the passage returns the loan's next state. */

static inline void barrier(const struct loan *loan)
{
	if (loan->record == NOTHING)
		return;
	flush(loan->step, loan->own, 1);
	flush(loan->record, loan->shared, 1);
	fence(loan->record);
}

/* mutex.Confirm, or with parts mutex.ConfirmWith */
static inline void confirm(struct loan *loan, size_t parts, uint64_t sequence)
{
	const bool together = parts != 0 && load_word(loan->shared + UNSETTLED) == 0 && sequence > 1;
	if (together)
		flush(loan->step, loan->own, 1);
	else
		barrier(loan);
	if (parts != 0)
		journal_write(loan, parts, together);
}

/* parts is how many journal_plan has listed, to be protected with the grant. */
__attribute__((always_inline)) static inline int enter(struct loan *loan, bool patient, size_t parts, uint64_t *sequence)
{
	uint64_t *const shared = loan->shared, *const own = loan->own;
	const uint64_t me = loan->slot;

	/* wait.Request.Fast */
	if (unlikely(!loan->may_write) || (unlikely(load_word(shared + TAIL) != 0) && !(patient && spin(loan))))
		return IDLE;
	uint64_t door = load_word(shared + DOOR);
	if ((door & DOOR_FLAGS) | load_word(shared + OWNER) | load_word(shared + RECORD) |
	    load_word(own + STATE) | load_word(own + TYPE) | load_word(own + CURSOR))
		return IDLE;
	if (unlikely(door & ID) && (load_word(shared + SEQUENCE) & GLANCE) == 0)
		return IDLE;

	/* filter.Enter */
	uint64_t node = (load_word(own + NEXT) & GENERATION) | me;
	store_release(own + MINE, node);
	store_release(own + PRED, node);
	store_release(own + STATE, TRYING);
	if (loan->step != NOTHING) {
		flush(loan->step, own, 1);
		fence(loan->step);
	}
	uint64_t pred = swap(shared + TAIL, node);
	store_release(own + PRED, pred);
	if (unlikely(pred != 0))
		return STOPPED;
	store_release(own + STATE, IN_CS);

	/* splitter.Enter */
	if (unlikely(!cas(shared + OWNER, 0, me) || load_word(shared + WANT_LEFT) != 0))
		return STOPPED;

	/* arbitrator.Enter */
	store_release(shared + WANT_LEFT, ARBITRATOR_CLAIMED | me);
	swap(shared + TURN, 0);
	if (unlikely(load_word(shared + WANT_RIGHT) != 0))
		return STOPPED;
	store_release(shared + WANT_LEFT, ARBITRATOR_HELD | me);

	/* wait.Request.enter, and mutex.Hold */
	if (unlikely(load_word(shared + RECORD) != 0 || (load_word(shared + DOOR) & DOOR_IDLE_CONDITION) != 0 ||
	             (load_word(shared + SUMMARY) != 0 && !readers_gone(loan))))
		return STOPPED;
	store_release(shared + SEQUENCE, *sequence = load_word(shared + SEQUENCE) + 1);
	store_release(shared + RECORD, RECORD_HELD | me);
	confirm(loan, parts, *sequence);
	return HELD;
}

/* reclaim.Set for a node that has a waiter, and filter.Exit's ring. False is damage. */
static bool hand_over(const struct loan *loan, uint64_t node)
{
	uint64_t signal = load_word(loan->own + NEXT);
	if ((signal & ~(SIGNAL_SET | ID)) != (node & GENERATION))
		return false;
	swap(loan->own + NEXT, signal | SIGNAL_SET);
	uint64_t *successor = of_slot(loan, loan->homes, signal);
	if (successor != NULL)
		ring(successor + BELL, node);
	return successor != NULL || (signal & ID) == 0;
}

__attribute__((always_inline)) static inline int leave(struct loan *loan)
{
	uint64_t *const shared = loan->shared, *const own = loan->own;
	const uint64_t me = loan->slot;

	/* mutex.leave */
	if ((load_word(shared + RECORD) ^ (RECORD_HELD | me)) | (load_word(shared + OWNER) ^ me) |
	    (load_word(own + STATE) ^ IN_CS) | load_word(own + CURSOR))
		return HELD;
	uint64_t unsettled = 0;
	if (unlikely(loan->journal.count != 0)) { /* readers.Set.Commit */
		store_release(shared + UNSETTLED, unsettled = load_word(shared + SEQUENCE));
		journal_commit(loan);
	}
	store_release(shared + RECORD, 0);

	/* arbitrator.Exit */
	swap(shared + WANT_LEFT, 0);
	uint64_t rival = load_word(shared + WANT_RIGHT);
	if (unlikely(rival != 0)) {
		uint64_t *bell = of_slot(loan, loan->rival_bells, rival);
		if (bell == NULL)
			return failed(loan, DAMAGED);
		ring(bell, loan->rival_ticket);
	}

	/* splitter.ExitFast */
	store_release(shared + OWNER, 0);

	/* filter.Exit */
	store_release(own + STATE, LEAVING);
	uint64_t node = load_word(own + MINE), generation = node & GENERATION;
	cas(shared + TAIL, node, 0);
	if (unlikely(!cas(own + NEXT, generation, generation | SIGNAL_SET)) && !hand_over(loan, node))
		return failed(loan, DAMAGED);
	store_release(own + STATE, FREE);
	store_release(own + NEXT, (generation + ONE_GENERATION) & GENERATION);

	/* mutex.WakeHead */
	uint64_t door = load_word(shared + DOOR);
	if (unlikely(door & ID))
		wake_slot(loan, door);
	barrier(loan);
	if (unsettled != 0)
		cas(shared + UNSETTLED, unsettled, 0);
	return IDLE;
}

__attribute__((noinline, cold)) static enum passage give_back(struct loan *loan, uintptr_t me)
{
	int state;
	GUARD(state = leave(loan), state = failed(loan, VANISHED));
	return put_down(loan, me, state, false);
}

/* Ends a passage that has asked for the mutex. */
static inline enum passage end_lock(struct loan *loan, uintptr_t me, int state, uint64_t sequence, pmlock_grant *grant)
{
	if (state == HELD && unlikely(!attached(me))) /* a detach has begun, and waits for this loan */
		return give_back(loan, me);
	if (state == HELD)
		grant_plainly(grant, sequence);
	return put_down(loan, me, state, state == HELD);
}

enum passage passage_lock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	uint64_t sequence = 0;
	int state;
	GUARD(state = enter(loan, patient, 0, &sequence), return put_down(loan, me, failed(loan, VANISHED), false));
	return end_lock(loan, me, state, sequence, grant);
}

enum passage passage_lock_protect(uintptr_t me, unsigned mutex, const pmlock_range *ranges, size_t count,
                                  pmlock_grant *grant)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	const size_t parts = journal_plan(&loan->journal, ranges, count);
	if (parts > FEW)
		return put_down(loan, me, IDLE, false);
	uint64_t sequence = 0;
	int state;
	GUARD(state = enter(loan, true, parts, &sequence), return put_down(loan, me, failed(loan, VANISHED), false));
	return end_lock(loan, me, state, sequence, grant);
}

enum passage passage_unlock(uintptr_t me, unsigned mutex)
{
	struct loan *loan = borrow(me, mutex, HELD);
	if (loan == NULL)
		return FOR_GO;
	int state;
	GUARD(state = leave(loan), return put_down(loan, me, failed(loan, VANISHED), false));
	return put_down(loan, me, state, state == IDLE);
}

enum passage passage_protect(uintptr_t me, unsigned mutex, const pmlock_range *ranges, size_t count)
{
	struct loan *loan = borrow(me, mutex, HELD);
	if (loan == NULL)
		return FOR_GO;
	const size_t parts = journal_plan(&loan->journal, ranges, count);
	if (parts <= FEW && parts != loan->journal.count)
		GUARD(journal_write(loan, parts, false), return put_down(loan, me, failed(loan, VANISHED_INSIDE), false));
	return put_down(loan, me, HELD, parts <= FEW);
}

static bool nobody_awaits_a_signal(const struct loan *loan)
{
	return (load_word(loan->shared + CONDITION_DOOR) & ID) == 0;
}

enum passage passage_signal(uintptr_t me, unsigned mutex)
{
	struct loan *const held = borrow(me, mutex, HELD), *const loan = held != NULL ? held : borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	bool done;
	GUARD(done = nobody_awaits_a_signal(loan), done = false);
	return put_down(loan, me, held != NULL ? HELD : IDLE, done);
}
