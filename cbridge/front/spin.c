/* The short waits that are not worth a call into Go. */
#include "passage.h"

bool spin(const struct loan *loan)
{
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
