/*
 * ThreadSanitizer does not see the lock's own words. If the host has it, these tell it that one
 * holder's accesses come before the next one's. Mutexes with one number share their clocks, across
 * pools too, since two pools may be one file.
 */
#ifndef PMLOCK_RACES_H
#define PMLOCK_RACES_H

#include "front.h"

extern void __tsan_acquire(void *) __attribute__((weak));
extern void __tsan_release(void *) __attribute__((weak));

enum role { WRITER, READER };

/* Only their addresses matter. The last is for holders that detach. */
extern uint64_t race_clocks[2 * PMLOCK_MAX_MUTEXES + 1] __attribute__((visibility("hidden")));

#define RACE_CLOCK(mutex, role) (&race_clocks[(mutex) % PMLOCK_MAX_MUTEXES * 2 + (role)])
#define DETACH_CLOCK (&race_clocks[2 * PMLOCK_MAX_MUTEXES])

/* Follows a call that asked for a mutex, and returns its result. */
static inline int race_acquire(unsigned mutex, enum role role, int result)
{
	if (unlikely(__tsan_acquire != NULL) && is_grant(result)) {
		__tsan_acquire(RACE_CLOCK(mutex, WRITER));
		if (role == WRITER)
			__tsan_acquire(RACE_CLOCK(mutex, READER));
		__tsan_acquire(DETACH_CLOCK);
	}
	return result;
}

/* Comes before a call that may release a mutex. */
static inline void race_release(unsigned mutex, enum role role)
{
	if (unlikely(__tsan_release != NULL))
		__tsan_release(RACE_CLOCK(mutex, role));
}

/* Comes before a detach, which releases whatever was held. */
static inline void race_release_all(void)
{
	if (unlikely(__tsan_release != NULL))
		__tsan_release(DETACH_CLOCK);
}

#endif
