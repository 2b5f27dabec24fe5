/*
 * The uncontended passage: the stores, flushes and fences of mutex.Lock and
 * mutex.Unlock, in their order, for a request that meets nobody. It never waits and
 * never recovers. At any word that it does not know to be idle it stops, which to the
 * algorithm is a crash at a safe point, and Go goes on from there.
 *
 * The Go code is the reference, and says why each step is there. The comments here
 * name its functions. tests/instructions/twins_test.go fails if either changes alone.
 */
#include <linux/futex.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "flush.h"

/* The words of level 1's shared line, and of a slot's own. See docs/format.md. */
enum { TAIL, OWNER, WANT_LEFT, WANT_RIGHT, TURN, RECORD, SEQUENCE, DOOR, READERS = 13 /* in level 2's */ };
enum { STATE, MINE, PRED, NEXT, BELL, TYPE, CURSOR };

enum { FREE, TRYING, IN_CS, LEAVING };

#define ID UINT64_C(0x7ff)
#define ARBITRATOR_CLAIMED UINT64_C(0x800)
#define ARBITRATOR_HELD UINT64_C(0x1800)
#define RECORD_HELD UINT64_C(0x800)
#define SIGNAL_SET UINT64_C(0x800)
#define ONE_GENERATION UINT64_C(0x1000)
#define GENERATION UINT64_C(0x3ffffffffffff000)
#define DOOR_FLAGS UINT64_C(0xfffff800) /* all between the head and the next ticket */
#define LISTENING UINT64_C(1)

/* Package mem. */

static inline uint64_t load_word(const uint64_t *word)
{
	return __atomic_load_n(word, __ATOMIC_SEQ_CST);
}

static inline void store_release(uint64_t *word, uint64_t value)
{
	__atomic_store_n(word, value, __ATOMIC_RELEASE);
}

static inline uint64_t swap(uint64_t *word, uint64_t value)
{
	return __atomic_exchange_n(word, value, __ATOMIC_SEQ_CST);
}

static inline bool cas(uint64_t *word, uint64_t old, uint64_t value)
{
	return __atomic_compare_exchange_n(word, &old, value, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

static inline void relax(void)
{
#ifdef __x86_64__
	__builtin_ia32_pause();
#endif
}

static void ring(uint64_t *bell, uint64_t ticket)
{
	for (uint64_t seen; (seen = load_word(bell)) >> 1 == ticket;) {
		if (cas(bell, seen, 0)) {
			if (seen & LISTENING)
				syscall(SYS_futex, bell, FUTEX_WAKE, 1);
			return;
		}
	}
}

static void nudge(uint64_t *bell)
{
	for (uint64_t seen; (seen = load_word(bell)) & LISTENING;) {
		if (cas(bell, seen, seen & ~LISTENING)) {
			syscall(SYS_futex, bell, FUTEX_WAKE, 1);
			return;
		}
	}
}

/* The passage. Each part returns the loan's next state. */

static int failed(struct loan *loan, int cause)
{
	loan->cause = cause;
	return FAILED;
}

/* Returns the slot's element of an array, or NULL if there is no such slot. */
static inline uint64_t *of_slot(const struct loan *loan, uint64_t *first, uint64_t word)
{
	uint64_t index = (word & ID) - 1;
	return index < loan->slots ? first + index * loan->stride : NULL;
}

static inline int barrier(struct loan *loan, int then)
{
	if (loan->record == NOTHING)
		return then;
	int error = flush(loan->step, loan->own, 1);
	if (error == 0)
		error = flush(loan->record, loan->shared, 1);
	if (error != 0)
		return failed(loan, error);
	fence(loan->record);
	return then;
}

/* wait.Request.spin: polls for an empty queue, unless somebody is before us or is quicker. */
static bool spin(const struct loan *loan)
{
	enum { POLLS = 40, PAUSES = 12 };
	const uint64_t *shared = loan->shared, sequence = load_word(shared + SEQUENCE);
	if (loan->strict || (load_word(shared + DOOR) & ID) != 0)
		return false;
	for (int poll = 0; poll < POLLS; poll++) {
		for (int i = 0; i < PAUSES; i++)
			relax();
		if (load_word(shared + SEQUENCE) != sequence)
			return false;
		if (load_word(shared + TAIL) == 0)
			return true;
	}
	return false;
}

static inline int enter(struct loan *loan, bool patient, uint64_t *sequence)
{
	uint64_t *const shared = loan->shared, *const own = loan->own;
	const uint64_t me = loan->slot;

	/* wait.Request.Fast */
	if (unlikely(load_word(shared + TAIL) != 0) && !(patient && spin(loan)))
		return IDLE;
	if ((load_word(shared + DOOR) & DOOR_FLAGS) | load_word(shared + READERS) | load_word(shared + OWNER) |
	    load_word(shared + RECORD) | load_word(own + STATE) | load_word(own + TYPE) | load_word(own + CURSOR))
		return IDLE;

	/* filter.Enter */
	uint64_t node = (load_word(own + NEXT) & GENERATION) | me;
	store_release(own + MINE, node);
	store_release(own + PRED, node);
	store_release(own + STATE, TRYING);
	if (loan->step != NOTHING) {
		int error = flush(loan->step, own, 1);
		if (error != 0)
			return failed(loan, error);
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

	/* mutex.Lock */
	if (unlikely((load_word(shared + RECORD) | load_word(shared + READERS)) != 0))
		return STOPPED;
	store_release(shared + SEQUENCE, *sequence = load_word(shared + SEQUENCE) + 1);
	store_release(shared + RECORD, RECORD_HELD | me);
	return barrier(loan, HELD);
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

static inline int leave(struct loan *loan)
{
	uint64_t *const shared = loan->shared, *const own = loan->own;
	const uint64_t me = loan->slot;

	/* mutex.leave */
	if ((load_word(shared + RECORD) ^ (RECORD_HELD | me)) | (load_word(shared + OWNER) ^ me) |
	    (load_word(own + STATE) ^ IN_CS) | load_word(own + CURSOR))
		return HELD;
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
	uint64_t *head = of_slot(loan, loan->homes, load_word(shared + DOOR));
	if (head != NULL)
		nudge(head + BELL);
	return barrier(loan, IDLE);
}

/* The loan's side. See loan.h. */

static inline uint64_t tagged(uintptr_t me, int state)
{
	return (me & ~(uintptr_t)HANDLE_INDEX) | (uint64_t)state;
}

/* Makes a loan BUSY and returns it, if it is this participant's and in that state. */
static inline struct loan *borrow(uintptr_t me, unsigned mutex, int state)
{
	uintptr_t index = me & HANDLE_INDEX;
	struct desk *desk = index < DESKS ? __atomic_load_n(&ledger.desks[index], __ATOMIC_ACQUIRE) : NULL;
	if (desk == NULL || mutex >= desk->count)
		return NULL;
	struct loan *loan = __atomic_load_n(&desk->loans[mutex], __ATOMIC_ACQUIRE);
	return loan != NULL && cas(&loan->state, tagged(me, state), tagged(me, BUSY)) ? loan : NULL;
}

static inline enum passage put_down(struct loan *loan, uintptr_t me, int state, int wanted)
{
	store_release(&loan->state, tagged(me, state));
	return state == wanted ? DONE : state == FAILED ? FOR_MOURNING : FOR_GO;
}

enum passage passage_lock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	uint64_t sequence = 0;
	int state;
	GUARD(state = enter(loan, patient, &sequence), return put_down(loan, me, failed(loan, VANISHED), HELD));
	if (state == HELD && grant != NULL) {
		memset(grant, 0, offsetof(pmlock_grant, previous) + 1);
		grant->sequence = sequence;
	}
	return put_down(loan, me, state, HELD);
}

enum passage passage_unlock(uintptr_t me, unsigned mutex)
{
	struct loan *loan = borrow(me, mutex, HELD);
	if (loan == NULL)
		return FOR_GO;
	int state;
	GUARD(state = leave(loan), return put_down(loan, me, failed(loan, VANISHED), IDLE));
	return put_down(loan, me, state, IDLE);
}
