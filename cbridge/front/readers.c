/* The twin of package readers, for those who meet no writer and no sleeper. */
#include <sys/mman.h>

#include "passage.h"
#include "spin.h"

#define RECORD_HELD UINT64_C(0x800)

/* Set.Open. The order of its loads matters. */
static inline bool is_open(const uint64_t *shared)
{
	uint64_t any = load_word(shared + WANT_LEFT);
	any |= load_word(shared + WANT_RIGHT);
	any |= load_word(shared + TAIL);
	any |= load_word(shared + RECORD) & RECORD_HELD;
	return (any | load_word(shared + UNSETTLED)) == 0;
}

void readers_wake_writer(const struct loan *loan)
{
	wake_slot(loan, load_word(loan->shared + WANT_LEFT));
	wake_slot(loan, load_word(loan->shared + WANT_RIGHT));
}

bool readers_unmark(const struct loan *loan)
{
	uint64_t word;
	do {
		word = load_word(loan->mark);
		if (!has_reader(loan, word))
			return false;
	} while (!cas(loan->mark, word, word - 1));
	readers_wake_writer(loan);
	return true;
}

/* Set.announce */
static inline void announce(uint64_t *shared, uint64_t group)
{
	uint64_t was;
	do
		was = load_word(shared + SUMMARY);
	while (unlikely((was & (SCANNING | group)) != group) && !cas(shared + SUMMARY, was, (was & ~SCANNING) | group));
}

enum attempt { ADMITTED, SHUT_OUT, UNTAGGED };

/* Set.Mark and Set.Confirm. A participant's first read is Go's, which gives its mark the tag. */
static inline enum attempt mark(const struct loan *loan)
{
	uint64_t *const shared = loan->shared, *const mark = loan->mark;
	const uint64_t word = load_word(mark);
	if (unlikely(!takes_reader(loan, word) || !cas(mark, word, word + 1)))
		return UNTAGGED;
	announce(shared, loan->group);
	if (likely(is_open(shared)))
		return ADMITTED;
	readers_unmark(loan);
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

/* What Go has told this thread of an interrupted section, and the record that it read that from. */
struct interruption {
	const struct loan *loan;
	uintptr_t me;
	uint64_t record;
	pmlock_grant grant;
	message message;
};

/* A thread keeps that many. Only the pages that it uses take memory. */
enum { INTERRUPTIONS = 64 };

static struct interruption *interruption_of(uintptr_t me, unsigned mutex)
{
	struct interruption *all = self.caller != NULL ? self.caller->interruptions : NULL;
	return all != NULL ? &all[(me + mutex) % INTERRUPTIONS] : NULL;
}

static void remember(const struct loan *loan, uintptr_t me, unsigned mutex, const pmlock_grant *grant)
{
	const uint64_t record = load_word(loan->shared + RECORD);
	if (load_word(loan->shared + SEQUENCE) == grant->sequence) /* another thread may have unlocked for us */
		*interruption_of(me, mutex) = (struct interruption){loan, me, record, *grant, self.caller->message};
}

void readers_remember(uintptr_t me, unsigned mutex, const pmlock_grant *grant)
{
	if (self.caller->interruptions == NULL) {
		const int host_errno = errno;
		void *room = mmap(NULL, INTERRUPTIONS * sizeof(struct interruption), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		errno = host_errno;
		if (room == MAP_FAILED)
			return;
		self.caller->interruptions = room;
	}
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return;
	GUARD(remember(loan, me, mutex, grant), (void)0); /* the next call meets that fault too */
	put_down(loan, me, IDLE, true);
}

/* Mutex.readersGrant, for a reader that is inside after an interrupted section. Only Go can read the name. */
__attribute__((noinline)) static enum passage repeat_grant(const struct loan *loan, uintptr_t me, unsigned mutex, pmlock_grant *grant)
{
	const struct interruption *last = interruption_of(me, mutex);
	if (last == NULL || last->loan != loan || last->me != me || last->record != load_word(loan->shared + RECORD) ||
	    last->grant.sequence != load_word(loan->shared + SEQUENCE)) {
		readers_unmark(loan);
		return FOR_GO;
	}
	if (grant != NULL)
		*grant = last->grant;
	self.text = last->message.text;
	return DONE_INTERRUPTED;
}

static inline enum passage begin_reading(const struct loan *loan, uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	const uint64_t *shared = loan->shared;
	const enum attempt attempt = mark(loan);
	if (unlikely(attempt != ADMITTED) && !(attempt == SHUT_OUT && patient && mark_after_writer(loan)))
		return FOR_GO;
	if (unlikely(load_word(shared + RECORD) != 0))
		return repeat_grant(loan, me, mutex, grant);
	grant_plainly(grant, load_word(shared + SEQUENCE));
	return DONE;
}

enum passage passage_rdlock(uintptr_t me, unsigned mutex, bool patient, pmlock_grant *grant)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	enum passage passage;
	GUARD(passage = begin_reading(loan, me, mutex, patient, grant), return put_down(loan, me, failed(loan, VANISHED), false));
	put_down(loan, me, IDLE, true);
	return passage;
}

enum passage passage_rdunlock(uintptr_t me, unsigned mutex)
{
	struct loan *loan = borrow(me, mutex, IDLE);
	if (loan == NULL)
		return FOR_GO;
	bool held;
	GUARD(held = readers_unmark(loan), return put_down(loan, me, failed(loan, VANISHED), false));
	return put_down(loan, me, IDLE, held);
}

bool readers_gone(const struct loan *loan)
{
	uint64_t summary;
	do
		summary = load_word(loan->shared + SUMMARY);
	while (!cas(loan->shared + SUMMARY, summary, summary | SCANNING));
	const int shift = loan->group_shift;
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
