/* The functions of pmlock.h for mutexes. Each tries its passage, and leaves the rest to Go. */
#include "front.h"

__attribute__((noinline)) static int ask(enum passage passage, pmlock_participant *me, unsigned mutex,
                                         enum request request, const struct deadline *deadline, pmlock_grant *grant)
{
	if (passage == FAILED_HERE)
		return GO(me, goReportFailure, (uintptr_t)me, mutex);
	return WAIT(me, deadline, goAsk, (uintptr_t)me, mutex, request, grant);
}

__attribute__((noinline)) static int tell(enum passage passage, pmlock_participant *me, unsigned mutex, enum order order)
{
	if (passage == FAILED_HERE)
		return GO(me, goReportFailure, (uintptr_t)me, mutex);
	return GO(me, goTell, (uintptr_t)me, mutex, order);
}

static int lock(pmlock_participant *me, unsigned mutex, enum request request, const struct deadline *deadline,
                pmlock_grant *grant)
{
	enum passage passage = passage_lock((uintptr_t)me, mutex, request == LOCK, grant);
	return passage == DONE ? 0 : ask(passage, me, mutex, request, deadline, grant);
}

int pmlock_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return lock(me, mutex, LOCK, NULL, grant);
}

int pmlock_trylock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return lock(me, mutex, TRY_LOCK, NULL, grant);
}

int pmlock_timedlock(pmlock_participant *me, unsigned mutex, const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_clocklock(me, mutex, CLOCK_REALTIME, deadline, grant);
}

int pmlock_clocklock(pmlock_participant *me, unsigned mutex, int clock_id, const struct timespec *deadline,
                     pmlock_grant *grant)
{
	struct deadline until;
	TRY(deadline_set(&until, clock_id, deadline));
	return lock(me, mutex, LOCK, &until, grant);
}

int pmlock_unlock(pmlock_participant *me, unsigned mutex)
{
	enum passage passage = passage_unlock((uintptr_t)me, mutex);
	return passage == DONE ? 0 : tell(passage, me, mutex, UNLOCK);
}

int pmlock_abandon(pmlock_participant *me, unsigned mutex)
{
	return tell(FOR_GO, me, mutex, ABANDON);
}

int pmlock_rollback(pmlock_participant *me, unsigned mutex)
{
	return tell(FOR_GO, me, mutex, ROLL_BACK);
}

static int protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count)
{
	enum passage passage = passage_protect((uintptr_t)me, mutex, ranges, count);
	if (passage == FAILED_HERE)
		return GO(me, goReportFailure, (uintptr_t)me, mutex);
	return passage == DONE ? 0 : GO(me, goProtect, (uintptr_t)me, mutex, ranges, count);
}

int pmlock_protect(pmlock_participant *me, unsigned mutex, const void *start, size_t size)
{
	return protect(me, mutex, &(pmlock_range){start, size}, 1);
}

int pmlock_protectv(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count)
{
	if (count > 0)
		REQUIRE(ranges);
	if (count > PTRDIFF_MAX / sizeof *ranges)
		return fail(EINVAL, "invalid argument: %zu ranges; pass the length of the array", count);
	return protect(me, mutex, ranges, count);
}

static int rdlock(pmlock_participant *me, unsigned mutex, enum request request, const struct deadline *deadline,
                  pmlock_grant *grant)
{
	enum passage passage = passage_rdlock((uintptr_t)me, mutex, request == READ, grant);
	return passage == DONE ? 0 : ask(passage, me, mutex, request, deadline, grant);
}

int pmlock_rdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return rdlock(me, mutex, READ, NULL, grant);
}

int pmlock_tryrdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return rdlock(me, mutex, TRY_READ, NULL, grant);
}

int pmlock_timedrdlock(pmlock_participant *me, unsigned mutex, const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_clockrdlock(me, mutex, CLOCK_REALTIME, deadline, grant);
}

int pmlock_clockrdlock(pmlock_participant *me, unsigned mutex, int clock_id, const struct timespec *deadline,
                       pmlock_grant *grant)
{
	struct deadline until;
	TRY(deadline_set(&until, clock_id, deadline));
	return rdlock(me, mutex, READ, &until, grant);
}

int pmlock_rdunlock(pmlock_participant *me, unsigned mutex)
{
	enum passage passage = passage_rdunlock((uintptr_t)me, mutex);
	return passage == DONE ? 0 : tell(passage, me, mutex, READ_UNLOCK);
}

int pmlock_cond_wait(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return ask(FOR_GO, me, mutex, AWAIT_SIGNAL, NULL, grant);
}

int pmlock_cond_timedwait(pmlock_participant *me, unsigned mutex, const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_cond_clockwait(me, mutex, CLOCK_REALTIME, deadline, grant);
}

int pmlock_cond_clockwait(pmlock_participant *me, unsigned mutex, int clock_id, const struct timespec *deadline,
                          pmlock_grant *grant)
{
	struct deadline until;
	int refusal = deadline_set(&until, clock_id, deadline);
	if (refusal == 0)
		return ask(FOR_GO, me, mutex, AWAIT_SIGNAL, &until, grant);
	TRY(pmlock_unlock(me, mutex)); /* after any error the mutex is not held */
	return refusal;
}

int pmlock_cond_signal(pmlock_participant *me, unsigned mutex)
{
	return passage_signal((uintptr_t)me, mutex) == DONE ? 0 : tell(FOR_GO, me, mutex, SIGNAL);
}

int pmlock_cond_broadcast(pmlock_participant *me, unsigned mutex)
{
	return passage_signal((uintptr_t)me, mutex) == DONE ? 0 : tell(FOR_GO, me, mutex, BROADCAST);
}
