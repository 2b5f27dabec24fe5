/* What the files that touch lock state share. */
#ifndef PMLOCK_PASSAGE_H
#define PMLOCK_PASSAGE_H

#include <string.h>

#include "bias.h"
#include "flush.h"

#pragma GCC visibility push(hidden)

/* The words of the shared lines of levels 1 and 2, and of a slot's own. See docs/format.md. */
enum { TAIL, OWNER, WANT_LEFT, WANT_RIGHT, TURN, RECORD, SEQUENCE, DOOR, SUMMARY = 13, UNSETTLED, CONDITION_DOOR };
enum { STATE, MINE, PRED, NEXT, BELL, TYPE, CURSOR };

#define ID UINT64_C(0x7ff)

/* How long a passage polls before it leaves the waiting to Go. */
enum { POLLS = 20, PAUSES = 12 };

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

/* The loan's side. See loan.h. */

static inline struct loan *loan_of(uintptr_t me, unsigned mutex)
{
	uintptr_t index = me & HANDLE_INDEX;
	struct loan_list *list = index < PARTICIPANTS ? __atomic_load_n(&tables.members[index].loans, __ATOMIC_ACQUIRE) : NULL;
	return list != NULL && mutex < list->count ? __atomic_load_n(&list->loans[mutex], __ATOMIC_ACQUIRE) : NULL;
}

/* borrow for a thread that is not the loan's owner. Another's read is over in a moment, so it tries a few times. */
bool borrow_as_anybody(struct loan *, uintptr_t me, int state);

/* Makes a loan BUSY and returns it, if it is this participant's and in that state. */
static inline struct loan *borrow(uintptr_t me, unsigned mutex, int state)
{
	struct loan *loan = loan_of(me, mutex);
	if (unlikely(loan == NULL))
		return NULL;
	return likely(bias_swap(loan, tagged(me, state), tagged(me, BUSY))) || borrow_as_anybody(loan, me, state) ? loan : NULL;
}

static inline enum passage put_down(struct loan *loan, uintptr_t me, int state, bool done)
{
	store_release(&loan->state, tagged(me, state));
	return done ? DONE : state == FAILED ? FAILED_HERE : FOR_GO;
}

static inline int failed(struct loan *loan, int cause)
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

static inline void grant_plainly(pmlock_grant *grant, uint64_t sequence)
{
	if (grant != NULL) {
		memset(grant, 0, offsetof(pmlock_grant, previous) + 1);
		grant->sequence = sequence;
	}
}

/* bells.c */

/* Wakes whoever sleeps on the bell with that ticket. */
void ring(uint64_t *bell, uint64_t ticket);
/* Makes the slot that a word names look again, if there is one and it sleeps. */
void wake_slot(const struct loan *, uint64_t word);

/* spin.c */

/* wait.Request.spin: polls for an empty queue, unless somebody is before us or is quicker. */
bool spin(const struct loan *);

/* readers.c */

/* The summary. */
#define SCANNING (UINT64_C(1) << 63)

/* A mark. */
#define TAG UINT64_C(0xffffffff00000000)
#define COUNT UINT64_C(0x7fffffff)

static inline bool takes_reader(const struct loan *loan, uint64_t mark)
{
	return mark - loan->tag < COUNT;
}

static inline bool has_reader(const struct loan *loan, uint64_t mark)
{
	return (mark & TAG) == loan->tag && (mark & COUNT) != 0;
}

/* readers.Set.WakeWriter */
void readers_wake_writer(const struct loan *);
/* readers.Set.Unmark, and then that */
bool readers_unmark(const struct loan *);
/* readers.Set.Gone */
bool readers_gone(const struct loan *);

/* journal.c */

/* Lists the new parts after the section's, and returns the new count; or more than FEW if Go must do it. */
size_t journal_plan(struct journal *, const pmlock_range *, size_t count);
/* Writes their entries. With with_record, their barrier covers the holder record too. */
void journal_write(struct loan *, size_t count, bool with_record);
void journal_commit(struct loan *);

#pragma GCC visibility pop

#endif
