/* The twin of package readers, for those who meet no writer and no sleeper. */
#include "passage.h"

/* The summary. */
enum { NOBODY, SOMEBODY, DRAINING };

/* Set.Open */
static inline bool is_open(const uint64_t *shared)
{
	return (load_word(shared + WANT_LEFT) | load_word(shared + WANT_RIGHT) | load_word(shared + TAIL) |
	        load_word(shared + RECORD) | load_word(shared + UNSETTLED)) == 0;
}

/* Set.Leave */
static inline void unmark(const struct loan *loan)
{
	if (__atomic_sub_fetch(loan->mark, 1, __ATOMIC_SEQ_CST) != 0)
		return;
	uint64_t left = load_word(loan->shared + WANT_LEFT), right = load_word(loan->shared + WANT_RIGHT);
	if (unlikely(left | right)) {
		nudge_slot(loan, left);
		nudge_slot(loan, right);
	}
}

/* Set.TryEnter */
static inline bool mark(const struct loan *loan)
{
	__atomic_add_fetch(loan->mark, 1, __ATOMIC_SEQ_CST);
	if (unlikely(load_word(loan->shared + SUMMARY) != SOMEBODY))
		swap(loan->shared + SUMMARY, SOMEBODY);
	if (likely(is_open(loan->shared)))
		return true;
	unmark(loan);
	return false;
}

static inline bool begin_reading(const struct loan *loan, bool patient, pmlock_grant *grant)
{
	if (unlikely(!mark(loan)) && !(patient && spin(loan) && is_open(loan->shared) && mark(loan)))
		return false;
	grant_plainly(grant, load_word(loan->shared + SEQUENCE));
	return true;
}

/* Another thread's read is over in a moment, so that is worth a few tries. */
static inline struct loan *borrow_to_read(uintptr_t me, unsigned mutex)
{
	enum { TRIES = 100 };
	struct loan *loan = loan_of(me, mutex);
	for (int try = 0; loan != NULL && try < TRIES; try++) {
		if (likely(cas(&loan->state, tagged(me, IDLE), tagged(me, BUSY))))
			return loan;
		if (load_word(&loan->state) == 0)
			break;
		relax();
	}
	return NULL;
}

enum passage passage_rdlock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	struct loan *loan = borrow_to_read(me, mutex);
	if (loan == NULL)
		return FOR_GO;
	bool granted;
	GUARD(granted = loan->may_read && begin_reading(loan, patient, grant),
	      return put_down(loan, me, failed(loan, VANISHED), false));
	loan->reads += granted;
	return put_down(loan, me, IDLE, granted);
}

enum passage passage_rdunlock(uintptr_t me, unsigned mutex)
{
	struct loan *loan = borrow_to_read(me, mutex);
	if (loan == NULL)
		return FOR_GO;
	if (loan->reads == 0)
		return put_down(loan, me, IDLE, false);
	loan->reads--;
	GUARD(unmark(loan), return put_down(loan, me, failed(loan, VANISHED), false));
	return put_down(loan, me, IDLE, true);
}

bool readers_drain(const struct loan *loan)
{
	int polls = POLLS * PAUSES;
	swap(loan->shared + SUMMARY, DRAINING);
	for (const uint64_t *mark = loan->marks; mark < loan->marks + loan->slots * loan->stride; mark += loan->stride) {
		for (; load_word(mark) != 0; relax()) {
			if (--polls < 0)
				return false;
		}
	}
	cas(loan->shared + SUMMARY, DRAINING, NOBODY);
	return true;
}
