/* The functions of pmlock.h for several mutexes at once. They are Go's alone. */
#include "races.h"

/* Numbers may repeat, so this only catches a count that is not an array's. */
enum { MOST = 1 << 20 };

static int check(const unsigned *mutexes, size_t count)
{
	if (mutexes == NULL || count > MOST)
		return fail(EINVAL, "invalid argument: %zu mutexes at %p; pass an array and its length", count, (void *)mutexes);
	return 0;
}

static int ask(uintptr_t me, const unsigned *mutexes, size_t count, const struct deadline *deadline, pmlock_grant *grant)
{
	TRY(check(mutexes, count));
	if (!attached(me))
		return refuse_participant(me);
	TRY(request_begin(me));
	int result = WAIT_IN_GO(me, deadline, goLockGroup, me, mutexes, count, grant);
	if (!attached(me)) { /* as for one mutex, in locking.c */
		if (result == 0)
			IN_GO(me, goTellGroup, me, mutexes, count, ROLL_BACK);
		result = refuse_detached();
	}
	request_end();
	for (size_t i = 0; i < count && is_grant(result); i++) {
		race_acquire(mutexes[i], WRITER, result);
		forget_failed_wait(me, mutexes[i]);
	}
	return result;
}

static int lock(pmlock_participant *me, const unsigned *mutexes, size_t count, const struct deadline *deadline,
                pmlock_grant *grant)
{
	return unless_detached((uintptr_t)me, CALL(ask((uintptr_t)me, mutexes, count, deadline, grant)));
}

int pmlock_group_lock(pmlock_participant *me, const unsigned *mutexes, size_t count, pmlock_grant *grant)
{
	return lock(me, mutexes, count, NULL, grant);
}

int pmlock_group_timedlock(pmlock_participant *me, const unsigned *mutexes, size_t count,
                           const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_group_clocklock(me, mutexes, count, CLOCK_REALTIME, deadline, grant);
}

int pmlock_group_clocklock(pmlock_participant *me, const unsigned *mutexes, size_t count, int clock_id,
                           const struct timespec *deadline, pmlock_grant *grant)
{
	struct deadline until;
	TRY(deadline_set(&until, clock_id, deadline));
	return lock(me, mutexes, count, &until, grant);
}

static int tell(pmlock_participant *me, const unsigned *mutexes, size_t count, enum order order)
{
	TRY(check(mutexes, count));
	for (size_t i = 0; i < count; i++)
		race_release(mutexes[i], WRITER);
	return GO(me, goTellGroup, (uintptr_t)me, mutexes, count, order);
}

int pmlock_group_unlock(pmlock_participant *me, const unsigned *mutexes, size_t count)
{
	return tell(me, mutexes, count, UNLOCK);
}

int pmlock_group_rollback(pmlock_participant *me, const unsigned *mutexes, size_t count)
{
	return tell(me, mutexes, count, ROLL_BACK);
}

int pmlock_group_abandon(pmlock_participant *me, const unsigned *mutexes, size_t count)
{
	return tell(me, mutexes, count, ABANDON);
}
