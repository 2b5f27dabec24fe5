/* The functions of pmlock.h that call the Go part. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "front.h"

/*
 * Calls the Go part to lock or unlock. That reaches no cancellation point in libc:
 * see nocancel.c.
 */
#define GO_FAST(function, ...) \
	__extension__({ \
		const struct backend *go = running; \
		go != NULL ? go->function(&thread_message, __VA_ARGS__) : runtime_absent(); \
	})

/* Other calls may reach one in libpmem, and a cancelled thread would unwind through Go's frames. */
#define GO(function, ...) \
	__extension__({ \
		int cancel_state; \
		pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state); \
		int rc = GO_FAST(function, __VA_ARGS__); \
		pthread_setcancelstate(cancel_state, NULL); \
		rc; \
	})

#define REQUIRE(pointer) \
	do { \
		if ((pointer) == NULL) \
			return fail(EINVAL, "invalid argument: %s needs %s, and got NULL", __func__, #pointer); \
	} while (0)

/* Begins a call that takes a path, which may be the first use. */
#define START(path) \
	do { \
		REQUIRE(path); \
		int error = runtime_start(); \
		if (error != 0) \
			return error; \
	} while (0)

int pmlock_open(const char *path, const pmlock_options *options, pmlock_pool **pool)
{
	REQUIRE(pool);
	*pool = NULL;
	START(path);
	uintptr_t handle = 0;
	int error = GO(open, path, options, &handle);
	*pool = (pmlock_pool *)handle;
	return error;
}

int pmlock_close(pmlock_pool *pool)
{
	return GO(close, (uintptr_t)pool);
}

int pmlock_data(pmlock_pool *pool, void **data, size_t *size)
{
	if (size != NULL)
		*size = 0;
	REQUIRE(data);
	*data = NULL;
	return GO(data, (uintptr_t)pool, data, size);
}

int pmlock_persist(pmlock_pool *pool, const void *start, size_t size)
{
	return GO(persist, (uintptr_t)pool, (uintptr_t)start, size);
}

int pmlock_attach(pmlock_pool *pool, const char *name, pmlock_participant **me)
{
	REQUIRE(me);
	uintptr_t handle = 0;
	int error = GO(attach, (uintptr_t)pool, name, &handle);
	*me = (pmlock_participant *)handle;
	return error;
}

int pmlock_detach(pmlock_participant *me)
{
	return GO(detach, (uintptr_t)me);
}

int pmlock_interrupted(pmlock_participant *me, unsigned *mutexes, size_t capacity, size_t *count)
{
	REQUIRE(count);
	*count = 0;
	if (capacity > 0)
		REQUIRE(mutexes);
	return GO(interrupted, (uintptr_t)me, mutexes, capacity, count);
}

int pmlock_lock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return GO_FAST(lock, (uintptr_t)me, mutex, grant);
}

int pmlock_trylock(pmlock_participant *me, unsigned mutex, pmlock_grant *grant)
{
	return GO_FAST(trylock, (uintptr_t)me, mutex, grant);
}

int pmlock_timedlock(pmlock_participant *me, unsigned mutex, const struct timespec *deadline,
                     pmlock_grant *grant)
{
	REQUIRE(deadline);
	return GO_FAST(clocklock, (uintptr_t)me, mutex, CLOCK_REALTIME, deadline, grant);
}

int pmlock_clocklock(pmlock_participant *me, unsigned mutex, int clock_id,
                     const struct timespec *deadline, pmlock_grant *grant)
{
	REQUIRE(deadline);
	return GO_FAST(clocklock, (uintptr_t)me, mutex, clock_id, deadline, grant);
}

int pmlock_unlock(pmlock_participant *me, unsigned mutex)
{
	return GO_FAST(unlock, (uintptr_t)me, mutex, 0);
}

int pmlock_abandon(pmlock_participant *me, unsigned mutex)
{
	return GO_FAST(unlock, (uintptr_t)me, mutex, 1);
}

int pmlock_status(pmlock_pool *pool, pmlock_pool_status **status)
{
	REQUIRE(status);
	*status = NULL;
	return GO(status, (uintptr_t)pool, status);
}

int pmlock_inspect(const char *path, pmlock_pool_status **status)
{
	REQUIRE(status);
	*status = NULL;
	START(path);
	return GO(inspect, path, status);
}

void pmlock_status_free(pmlock_pool_status *status)
{
	free(status);
}

int pmlock_check(const char *path)
{
	START(path);
	return GO(check, path);
}

int pmlock_release(pmlock_pool *pool, unsigned mutex)
{
	return GO(release, (uintptr_t)pool, mutex);
}

int pmlock_repair(const char *path, unsigned flags)
{
	START(path);
	return GO(repair, path, flags);
}
