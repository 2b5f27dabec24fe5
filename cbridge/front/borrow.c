/* Borrowing a loan that is not biased to this thread. */
#include "passage.h"

bool borrow_as_anybody(struct loan *loan, uintptr_t me, int state)
{
	enum { TRIES = 100 };
	for (int try = 0; try < TRIES; try++, relax()) {
		uint64_t seen = load_word(&loan->state);
		if (seen != tagged(me, state) && seen != tagged(me, BUSY))
			return false;
		if (seen == tagged(me, state) && bias_end(loan) && cas(&loan->state, seen, tagged(me, BUSY)))
			return true;
	}
	return false;
}
