/* The short wait that is not worth a call into Go. */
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
