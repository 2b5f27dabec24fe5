/* The functions of pmlock.h for mutexes. Each tries its passage, and leaves the rest to Go. */
#include "races.h"

uint64_t race_clocks[];

static inline enum role role_of(enum request request)
{
	return request == READ || request == TRY_READ ? READER : WRITER;
}

/*
 * The participant's end began during a request, and waits for it. To close it while it held the
 * mutex would leave a dead holder. That is right only if the section was interrupted already.
 */
static int give_back(uintptr_t me, unsigned mutex, enum request request, int result)
{
	if (result == 0 && role_of(request) == WRITER)
		IN_GO(me, goTell, me, mutex, ROLL_BACK);
	return refuse_detached();
}

/* What a lock protects along with its grant. */
struct parts {
	const pmlock_range *ranges;
	size_t count;
};

__attribute__((noinline)) static int ask_go(enum passage passage, uintptr_t me, unsigned mutex, enum request request,
                                            const struct parts *parts, const struct deadline *deadline, pmlock_grant *grant)
{
	if (passage == FAILED_HERE)
		return IN_GO(me, goReportFailure, me, mutex, self.fault, false);
	if (passage == DONE_INTERRUPTED)
		return EOWNERDEAD;
	TRY(request_begin(me));
	pmlock_grant unwanted;
	grant = grant != NULL ? grant : &unwanted;
	int result = parts != NULL ? WAIT_IN_GO(me, deadline, goLockProtect, me, mutex, parts->ranges, parts->count, grant)
	                           : WAIT_IN_GO(me, deadline, goAsk, me, mutex, request, grant);
	if (result == EOWNERDEAD && role_of(request) == READER)
		readers_remember(me, mutex, grant);
	if (unlikely(!attached(me)))
		result = give_back(me, mutex, request, result);
	request_end();
	return result;
}

/* In each public function the request or order is a constant, which saves a tenth of a read. */
#define SPECIALISED __attribute__((always_inline)) static inline

SPECIALISED int ask_inside(uintptr_t me, unsigned mutex, enum request request, const struct parts *parts,
                           const struct deadline *deadline, pmlock_grant *grant)
{
	if (unlikely(!attached(me)))
		return refuse_participant(me);
	enum passage passage = parts != NULL ? passage_lock_protect(me, mutex, parts->ranges, parts->count, grant)
		: role_of(request) == READER ? passage_rdlock(me, mutex, request == READ, grant)
		: request != AWAIT_SIGNAL ? passage_lock(me, mutex, request == LOCK, grant) : FOR_GO;
	int result = passage == DONE ? 0 : ask_go(passage, me, mutex, request, parts, deadline, grant);
	if (role_of(request) == WRITER && is_grant(result))
		forget_failed_wait(me, mutex);
	return race_acquire(mutex, role_of(request), result);
}

SPECIALISED int ask_with(pmlock_participant *me, unsigned mutex, enum request request, const struct parts *parts,
                         const struct deadline *deadline, pmlock_grant *grant)
{
	return unless_detached((uintptr_t)me, CALL(ask_inside((uintptr_t)me, mutex, request, parts, deadline, grant)));
}

SPECIALISED int ask(pmlock_participant *me, unsigned mutex, enum request request, const struct deadline *deadline,
                    pmlock_grant *grant)
{
	return ask_with(me, mutex, request, NULL, deadline, grant);
}

__attribute__((noinline)) static int tell_go(enum passage passage, uintptr_t me, unsigned mutex, enum order order)
{
	if (passage == FAILED_HERE)
		return IN_GO(me, goReportFailure, me, mutex, self.fault, order == UNLOCK);
	return IN_GO(me, goTell, me, mutex, order);
}

SPECIALISED int tell_inside(uintptr_t me, unsigned mutex, enum order order)
{
	enum passage passage = FOR_GO;
	if (order == SIGNAL || order == BROADCAST) {
		passage = passage_signal(me, mutex);
	} else if (order == READ_UNLOCK) {
		race_release(mutex, READER);
		passage = passage_rdunlock(me, mutex);
	} else if (forget_failed_wait(me, mutex)) {
		return refuse_after_failed_wait(mutex);
	} else {
		race_release(mutex, WRITER);
		if (order == UNLOCK)
			passage = passage_unlock(me, mutex);
	}
	return passage == DONE ? 0 : tell_go(passage, me, mutex, order);
}

SPECIALISED int tell(pmlock_participant *me, unsigned mutex, enum order order)
{
	return CALL(tell_inside((uintptr_t)me, mutex, order));
}

int pmlock_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return ask(me, mutex, LOCK, NULL, grant);
}

int pmlock_trylock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return ask(me, mutex, TRY_LOCK, NULL, grant);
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
	return ask(me, mutex, LOCK, &until, grant);
}

int pmlock_unlock(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, UNLOCK);
}

int pmlock_abandon(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, ABANDON);
}

int pmlock_rollback(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, ROLL_BACK);
}

int pmlock_downgrade(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, DOWNGRADE);
}

static int check_ranges(const pmlock_range *ranges, size_t count)
{
	if ((count > 0 && ranges == NULL) || count > PTRDIFF_MAX / sizeof *ranges)
		return fail(EINVAL, "invalid argument: %zu ranges at %p; pass an array and its length", count, (void *)ranges);
	return 0;
}

int pmlock_lock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count,
                        pmlock_grant *grant)
{
	TRY(check_ranges(ranges, count));
	return ask_with(me, mutex, LOCK, &(struct parts){ranges, count}, NULL, grant);
}

int pmlock_timedlock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count,
                             const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_clocklock_protect(me, mutex, ranges, count, CLOCK_REALTIME, deadline, grant);
}

int pmlock_clocklock_protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count,
                             int clock_id, const struct timespec *deadline, pmlock_grant *grant)
{
	struct deadline until;
	TRY(check_ranges(ranges, count));
	TRY(deadline_set(&until, clock_id, deadline));
	return ask_with(me, mutex, LOCK, &(struct parts){ranges, count}, &until, grant);
}

static int protect(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count)
{
	if (had_failed_wait((uintptr_t)me, mutex))
		return refuse_after_failed_wait(mutex);
	enum passage passage = passage_protect((uintptr_t)me, mutex, ranges, count);
	if (passage == FAILED_HERE)
		return IN_GO(me, goReportFailure, (uintptr_t)me, mutex, self.fault, false);
	return passage == DONE ? 0 : IN_GO(me, goProtect, (uintptr_t)me, mutex, ranges, count);
}

int pmlock_protect(pmlock_participant *me, unsigned mutex, const void *start, size_t size)
{
	const pmlock_range range = {start, size};
	return CALL(protect(me, mutex, &range, 1));
}

int pmlock_protectv(pmlock_participant *me, unsigned mutex, const pmlock_range *ranges, size_t count)
{
	TRY(check_ranges(ranges, count));
	return CALL(protect(me, mutex, ranges, count));
}

int read_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return ask(me, mutex, READ, NULL, grant);
}

int pmlock_tryrdlock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return ask(me, mutex, TRY_READ, NULL, grant);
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
	return ask(me, mutex, READ, &until, grant);
}

int read_unlock(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, READ_UNLOCK);
}

/* refusal is that of a bad deadline, after which the mutex is not held either. */
static int await_inside(uintptr_t me, unsigned mutex, int refusal, const struct deadline *deadline, pmlock_grant *grant)
{
	if (had_failed_wait(me, mutex))
		return refuse_after_failed_wait(mutex);
	race_release(mutex, WRITER);
	int result = refusal != 0 ? tell_inside(me, mutex, UNLOCK) : ask_inside(me, mutex, AWAIT_SIGNAL, NULL, deadline, grant);
	if (result == EPERM || result == EINVAL || (is_grant(result) && refusal == 0)) /* it has released nothing, or has it back */
		return result;
	failed_wait_add(me, mutex);
	return result != 0 ? result : refusal;
}

static int await_signal(pmlock_participant *me, unsigned mutex, int refusal, const struct deadline *deadline,
                        pmlock_grant *grant)
{
	return unless_detached((uintptr_t)me, CALL(await_inside((uintptr_t)me, mutex, refusal, deadline, grant)));
}

int pmlock_cond_wait(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return await_signal(me, mutex, 0, NULL, grant);
}

int pmlock_cond_timedwait(pmlock_participant *me, unsigned mutex, const struct timespec *deadline, pmlock_grant *grant)
{
	return pmlock_cond_clockwait(me, mutex, CLOCK_REALTIME, deadline, grant);
}

int pmlock_cond_clockwait(pmlock_participant *me, unsigned mutex, int clock_id, const struct timespec *deadline,
                          pmlock_grant *grant)
{
	struct deadline until;
	return await_signal(me, mutex, deadline_set(&until, clock_id, deadline), &until, grant);
}

int pmlock_cond_signal(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, SIGNAL);
}

int pmlock_cond_broadcast(pmlock_participant *me, unsigned mutex)
{
	return tell(me, mutex, BROADCAST);
}
