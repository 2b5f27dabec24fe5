/* The functions of pmlock.h that begin and end participants. */
#include <pthread.h>

#include "races.h"

#define EACH_MEMBER(member) \
	for (struct member *member = tables.members; \
	     member < tables.members + __atomic_load_n(&tables.member_count, __ATOMIC_ACQUIRE); member++)

static int attach(pmlock_pool *pool, const char *name, const struct deadline *deadline, pmlock_participant **me)
{
	uintptr_t handle = 0;
	int error = WAIT(pool, deadline, goBeginAttach, (uintptr_t)pool, name, deadline != NULL, &handle);
	*me = error == 0 ? issued(handle) : NULL;
	return error;
}

int pmlock_attach(pmlock_pool *pool, const char *name, pmlock_participant **me)
{
	REQUIRE(me);
	return attach(pool, name, NULL, me);
}

int pmlock_timedattach(pmlock_pool *pool, const char *name, const struct timespec *deadline, pmlock_participant **me)
{
	return pmlock_clockattach(pool, name, CLOCK_REALTIME, deadline, me);
}

int pmlock_clockattach(pmlock_pool *pool, const char *name, int clock_id, const struct timespec *deadline,
                       pmlock_participant **me)
{
	REQUIRE(me);
	*me = NULL;
	struct deadline until = {CLOCK_MONOTONIC, INT64_MAX};
	if (deadline != NULL)
		TRY(deadline_set(&until, clock_id, deadline));
	return attach(pool, name, &until, me);
}

int pmlock_interrupted(pmlock_participant *me, unsigned *mutexes, size_t capacity, size_t *count)
{
	REQUIRE(count);
	*count = 0;
	if (capacity > 0)
		REQUIRE(mutexes);
	return GO(me, goInterrupted, (uintptr_t)me, mutexes, capacity, count);
}

int pmlock_cancel(pmlock_participant *me)
{
	if (!attached((uintptr_t)me))
		return refuse_participant((uintptr_t)me);
	requests_cancel((uintptr_t)me);
	return 0;
}

/*
 * An end has three steps. The participant stops being attached, so no call returns a grant from
 * then on. Its requests end, and give back what they were granted. Only then does Go close it.
 */

static inline void stop_granting(uintptr_t me)
{
	uint64_t expected = me;
	if ((me & HANDLE_INDEX) < PARTICIPANTS)
		__atomic_compare_exchange_n(&tables.members[me & HANDLE_INDEX].handle, &expected, 0, false, __ATOMIC_SEQ_CST,
		                            __ATOMIC_SEQ_CST);
}

__attribute__((noinline)) static int detach(uintptr_t me)
{
	requests_finish(me);
	race_release_all();
	return IN_GO(me, goDetach, me);
}

int pmlock_detach(pmlock_participant *me)
{
	return CALL((stop_granting((uintptr_t)me), detach((uintptr_t)me)));
}

/* Returns the participant that has, or last had, that place, if it is the pool's. */
static uintptr_t member_of(const struct member *member, uintptr_t pool)
{
	uintptr_t me = __atomic_load_n(&member->latest, __ATOMIC_SEQ_CST);
	return __atomic_load_n(&member->pool, __ATOMIC_SEQ_CST) == pool ? me : 0;
}

static int close_pool(uintptr_t pool)
{
	EACH_MEMBER(member)
		stop_granting(member_of(member, pool));
	EACH_MEMBER(member) {
		uintptr_t me = member_of(member, pool);
		if (me != 0 && !attached(me))
			requests_finish(me);
	}
	race_release_all();
	return IN_GO(pool, goClose, pool);
}

int pmlock_close(pmlock_pool *pool)
{
	return CALL(close_pool((uintptr_t)pool));
}

/* Participants that end with their thread. */

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static int key_error;
/* The key's values. Its destructor lets one round go by, in which the host's own may still unlock. */
static char first_round, second_round;

static void at_thread_exit(void *round)
{
	if (round == &first_round && pthread_setspecific(key, &second_round) == 0)
		return;
	EACH_MEMBER(member) {
		uintptr_t me = __atomic_load_n(&member->handle, __ATOMIC_SEQ_CST);
		if (me != 0 && __atomic_load_n(&member->thread, __ATOMIC_SEQ_CST) == (uintptr_t)&self)
			pmlock_detach((pmlock_participant *)me);
	}
}

static void make_key(void)
{
	key_error = pthread_key_create(&key, at_thread_exit);
}

int pmlock_attach_thread(pmlock_pool *pool, const char *name, pmlock_participant **me)
{
	REQUIRE(me);
	*me = NULL;
	const int host_errno = errno;
	pthread_once(&once, make_key);
	int error = key_error != 0 ? key_error : pthread_setspecific(key, &first_round);
	errno = host_errno;
	if (error != 0)
		return fail_with(error, "the thread's end cannot be watched, for lack of memory or of a pthread key; "
		                        "free some, or use pmlock_attach");
	uintptr_t handle = 0;
	error = WAIT(pool, NULL, goBeginThreadAttach, (uintptr_t)pool, name, (uintptr_t)&self, &handle);
	*me = error == 0 ? issued(handle) : NULL;
	return error;
}
