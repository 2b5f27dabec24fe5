/* What the files that touch lock state share. */
#ifndef PMLOCK_PASSAGE_H
#define PMLOCK_PASSAGE_H

#include "flush.h"

#pragma GCC visibility push(hidden)

/* The words of level 1's shared line, and of a slot's own. See docs/format.md. */
enum { TAIL, OWNER, WANT_LEFT, WANT_RIGHT, TURN, RECORD, SEQUENCE, DOOR, READERS = 13 /* in level 2's */ };
enum { STATE, MINE, PRED, NEXT, BELL, TYPE, CURSOR };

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

static inline int failed(struct loan *loan, int cause)
{
	loan->cause = cause;
	return FAILED;
}

/* journal.c */

/* Returns false, having stored nothing, if Go must do it. */
bool journal_protect(struct loan *, const pmlock_range *, size_t count);
void journal_commit(struct loan *);

#pragma GCC visibility pop

#endif
