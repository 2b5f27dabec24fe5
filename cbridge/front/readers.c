/* The twin of package readers, for those who meet no writer and no sleeper. */
#include "passage.h"
#include "spin.h"

/* The summary. */
#define SCANNING (UINT64_C(1) << 63)
enum { GROUP_BITS = 5 };

#define RECORD_HELD UINT64_C(0x800)

/* A mark. */
#define TAG UINT64_C(0xffffffff00000000)
#define COUNT UINT64_C(0x7fffffff)

/* Set.Open. The order of its loads matters. */
static inline bool is_open(const uint64_t *shared)
{
	uint64_t any = load_word(shared + WANT_LEFT);
	any |= load_word(shared + WANT_RIGHT);
	any |= load_word(shared + TAIL);
	any |= load_word(shared + RECORD) & RECORD_HELD;
	return (any | load_word(shared + UNSETTLED)) == 0;
}

/* Set.Unmark and Set.WakeWriter */
static inline bool unmark(const struct loan *loan)
{
	uint64_t *const shared = loan->shared, *const mark = loan->mark, word;
	const uint64_t tag = loan->tag;
	do {
		word = load_word(mark);
		if (unlikely((word & TAG) != tag || (word & COUNT) == 0))
			return false;
	} while (unlikely(!cas(mark, word, word - 1)));
	const uint64_t left = load_word(shared + WANT_LEFT), right = load_word(shared + WANT_RIGHT);
	if (unlikely(left | right)) {
		wake_slot(loan, left);
		wake_slot(loan, right);
	}
	return true;
}

/* Set.shift */
static inline int group_shift(const struct loan *loan)
{
	return 64 - __builtin_clzll((loan->slots - 1) >> GROUP_BITS | 1);
}

/* Set.announce */
static inline void announce(const struct loan *loan)
{
	const uint64_t group = UINT64_C(1) << ((loan->slot - 1) >> group_shift(loan));
	uint64_t was;
	do
		was = load_word(loan->shared + SUMMARY);
	while (unlikely((was & (SCANNING | group)) != group) && !cas(loan->shared + SUMMARY, was, (was & ~SCANNING) | group));
}

/* Set.Mark and Set.Confirm. A participant's first read is Go's, which gives its mark the tag. */
static inline enum attempt { ADMITTED, SHUT_OUT, UNTAGGED } mark(const struct loan *loan)
{
	uint64_t word = load_word(loan->mark);
	if (unlikely(word - loan->tag >= COUNT || !cas(loan->mark, word, word + 1)))
		return UNTAGGED;
	announce(loan);
	if (likely(is_open(loan->shared)))
		return ADMITTED;
	unmark(loan);
	return SHUT_OUT;
}

/* wait.Request.arrive, for a reader that has met a writer. */
__attribute__((noinline)) static bool mark_after_writer(const struct loan *loan)
{
	enum { TRIES = 3 };
	enum attempt attempt = SHUT_OUT;
	for (int try = 0; try < TRIES && attempt == SHUT_OUT; try++) {
		note_collision();
		if (!is_open(loan->shared) && !(spin(loan) && is_open(loan->shared)))
			return false;
		attempt = mark(loan);
	}
	return attempt == ADMITTED;
}

static inline bool begin_reading(const struct loan *loan, bool patient, pmlock_grant *grant)
{
	const enum attempt attempt = mark(loan);
	if (unlikely(attempt != ADMITTED) && !(attempt == SHUT_OUT && patient && mark_after_writer(loan)))
		return false;
	if (unlikely(load_word(loan->shared + RECORD) != 0)) { /* only Go can tell of an interrupted section */
		unmark(loan);
		return false;
	}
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

bool readers_gone(const struct loan *loan)
{
	uint64_t summary;
	do
		summary = load_word(loan->shared + SUMMARY);
	while (!cas(loan->shared + SUMMARY, summary, summary | SCANNING));
	const int shift = group_shift(loan);
	int polls = POLLS * PAUSES;
	for (uint32_t groups = (uint32_t)summary; groups != 0; groups &= groups - 1) {
		const uint64_t group = (uint64_t)__builtin_ctz(groups);
		for (uint64_t index = group << shift; index >> shift == group && index < loan->slots; index++) {
			for (; (load_word(loan->marks + index * loan->stride) & COUNT) != 0; relax()) {
				if (--polls < 0)
					return false;
			}
		}
	}
	cas(loan->shared + SUMMARY, summary | SCANNING, 0);
	return true;
}
