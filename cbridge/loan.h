/*
 * What the Go part lends to the front, so that a call which meets nobody need not
 * enter Go. The front runs it in front/passage.c, and loan.go is the lender.
 *
 *           lend             lock               granted
 *   Go's ---------> IDLE ---------> BUSY -------------------> HELD
 *     ^              ^               | |  <-------------------
 *     |              '---unlocked----' |     unlock, protect
 *     |                                v
 *     '-- recall, unless BUSY -- STOPPED at a rival, or FAILED
 *
 * Go recalls a mutex before it does anything with it, and before a participant
 * ends. It lends only while no other call is under way or waiting, and after STOPPED
 * not until a writer has come to go on with that request. Nothing here is ever
 * freed, and a loan's state names its participant, so a thread with a stale handle
 * merely fails its compare-and-swap.
 */
#ifndef PMLOCK_LOAN_H
#define PMLOCK_LOAN_H

#include <stddef.h>
#include <stdint.h>

/* The low bits of a handle: its place in Go's table. */
#define HANDLE_INDEX 0xffffffu

/* flush.Method */
enum method { NOTHING, CACHE_LINES, FENCE_ONLY };

enum { IDLE = 1, BUSY, HELD, STOPPED, FAILED };

/* The causes of FAILED. After the last, the caller is still in its critical section. */
enum { DAMAGED, VANISHED, VANISHED_INSIDE };

/* The most parts that the front protects in one section. */
enum { FEW = 16 };

struct journal {
	uint64_t *line; /* its first; NULL if there is none */
	size_t room;    /* words */
	uint64_t *data;
	size_t data_size; /* bytes */

	/* The section that the front has begun. */
	size_t count;
	size_t length; /* words */
	uint64_t sum;
	struct part {
		size_t offset, size; /* bytes */
	} parts[FEW];
};

struct loan {
	uint64_t state; /* 0 while it is Go's; else the handle, with one of the above as its index */
	uintptr_t owner, borrowing; /* see bias.h */
	uint64_t slot;  /* from 1 */
	uint64_t *shared; /* level 1's line */
	uint64_t *own;    /* the slot's */
	enum method step, record; /* for the flushes of each class */
	int strict;               /* it must join the queue at once */
	int may_write;            /* the slot needs no recovery, and the front has those methods */
	uint64_t *mark, tag;      /* its count of readers, and the high half of that */
	uint64_t group;           /* its bit in the readers' summary */
	int group_shift;          /* readers.Set.Shift */
	int cause;
	uint64_t *homes; /* slot 1's line */
	uint64_t stride; /* words from one slot's line to the next's */
	uint64_t slots;
	uint64_t *marks, *rival_bells; /* slot 1's; the last is its bell in the arbitrator */
	uint64_t rival_ticket;
	struct journal journal;
};

/* The loans of the participants that have had one index. A longer one may replace it. */
struct loan_list {
	size_t count;
	struct loan **loans;  /* by mutex; NULL until first lent */
	struct loan_list *shorter; /* which a thread may still be reading */
};

/* A participant's place. Go writes pool and thread before the two handles. */
struct member {
	uint64_t handle; /* 0 once its end has begun */
	uint64_t latest; /* the handle, which stays */
	uint64_t pool;
	uint64_t thread; /* whose exit detaches it, or 0 */
	struct loan_list *loans;
};

/* A pool's place. */
struct area {
	uint64_t handle; /* or 0 */
	uint64_t users;  /* calls that have counted themselves, and then found the handle */
	char *data;
	size_t size;
	enum method method;
	int flushes;   /* the front has that method */
	char *mapping; /* all of the pool */
	uint64_t mapping_size;
};

/* The most that a process can have at once. Each takes a mapping, of which Linux allows 65,530 by default. */
enum { PARTICIPANTS = 65536, POOLS = 16384 };

/* By the index of a handle. */
struct tables {
	uint64_t member_count, area_count; /* the places that have been used */
	struct member members[PARTICIPANTS];
	struct area areas[POOLS];
};

#endif
