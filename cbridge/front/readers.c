/* The twin of package readers, for those who meet no writer and no sleeper. */
#include "passage.h"

/* The summary. */
enum { NOBODY, SOMEBODY, DRAINING };

/* A mark. */
#define TAG UINT64_C(0xffffffff00000000)
#define COUNT UINT64_C(0x7fffffff)

/* Set.Open. The order of its loads matters. */
static inline bool is_open(const uint64_t *shared)
{
	return load_word(shared + WANT_LEFT) == 0 && load_word(shared + WANT_RIGHT) == 0 && load_word(shared + TAIL) == 0 &&
	       load_word(shared + RECORD) == 0 && load_word(shared + UNSETTLED) == 0;
}

/* Set.Unmark and Set.WakeWriter */
static inline bool unmark(const struct loan *loan)
{
	uint64_t word;
	do {
		word = load_word(loan->mark);
		if (unlikely((word & TAG) != loan->tag || (word & COUNT) == 0))
			return false;
	} while (unlikely(!cas(loan->mark, word, word - 1)));
	uint64_t left = load_word(loan->shared + WANT_LEFT), right = load_word(loan->shared + WANT_RIGHT);
	if (unlikely(left | right)) {
		nudge_slot(loan, left);
		nudge_slot(loan, right);
	}
	return true;
}

/* Set.Mark and Set.Confirm. A participant's first read is Go's, which gives its mark the tag. */
static inline bool mark(const struct loan *loan)
{
	uint64_t word = load_word(loan->mark);
	if (unlikely(word - loan->tag >= COUNT || !cas(loan->mark, word, word + 1)))
		return false;
	if (unlikely(load_word(loan->shared + SUMMARY) != SOMEBODY))
		swap(loan->shared + SUMMARY, SOMEBODY);
	if (likely(is_open(loan->shared)))
		return true;
	unmark(loan);
	return false;
}

static inline bool begin_reading(const struct loan *loan, bool patient, pmlock_grant *grant)
{
	if (unlikely(!mark(loan)) && !(patient && !is_open(loan->shared) && spin(loan) && is_open(loan->shared) && mark(loan)))
		return false;
	grant_plainly(grant, load_word(loan->shared + SEQUENCE));
	return true;
}

enum passage passage_rdlock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	bool granted;
	GUARD(granted = begin_reading(loan, patient, grant),
	      return put_down(loan, me, failed(loan, VANISHED), false));
	return put_down(loan, me, IDLE, granted);
}

enum passage passage_rdunlock(uintptr_t me, unsigned mutex)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	bool held;
	GUARD(held = unmark(loan), return put_down(loan, me, failed(loan, VANISHED), false));
	return put_down(loan, me, IDLE, held);
}

bool readers_drain(const struct loan *loan)
{
	int polls = POLLS * PAUSES;
	swap(loan->shared + SUMMARY, DRAINING);
	for (const uint64_t *mark = loan->marks; mark < loan->marks + loan->slots * loan->stride; mark += loan->stride) {
		for (; (load_word(mark) & COUNT) != 0; relax()) {
			if (--polls < 0)
				return false;
		}
	}
	cas(loan->shared + SUMMARY, DRAINING, NOBODY);
	return true;
}
