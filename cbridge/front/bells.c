/* The twin of package mem's bells: waking a slot that sleeps. */
#include "futex.h"
#include "passage.h"

#define LISTENING UINT64_C(1)

void ring(uint64_t *bell, uint64_t ticket)
{
	for (uint64_t seen; (seen = load_word(bell)) >> 1 == ticket;) {
		if (cas(bell, seen, 0)) {
			if (seen & LISTENING)
				futex_wake(bell);
			return;
		}
	}
}

void wake_slot(const struct loan *loan, uint64_t word)
{
	uint64_t *home = of_slot(loan, loan->homes, word);
	for (uint64_t seen; home != NULL && ((seen = load_word(home + BELL)) & LISTENING);) {
		if (cas(home + BELL, seen, seen & ~LISTENING)) {
			futex_wake(home + BELL);
			return;
		}
	}
}
