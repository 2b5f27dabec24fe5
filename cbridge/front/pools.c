/* The functions of pmlock.h for pools. */
#include <stdlib.h>

#include "front.h"

/* Begins a call that takes a path, which may be the first use. */
#define START(path) \
	do { \
		REQUIRE(path); \
		TRY(start_once()); \
	} while (0)

static int open_until(const char *path, const pmlock_options *options, const struct deadline *deadline,
                      pmlock_pool **pool)
{
	TRY(start_once());
	uintptr_t handle = 0;
	int error = WAIT(0, deadline, goBeginOpen, path, options, deadline != NULL, &handle);
	*pool = error == 0 ? issued(handle) : NULL;
	return error;
}

int pmlock_open(const char *path, const pmlock_options *options, pmlock_pool **pool)
{
	REQUIRE(pool);
	*pool = NULL;
	REQUIRE(path);
	return open_until(path, options, NULL, pool);
}

int pmlock_timedopen(const char *path, const pmlock_options *options, const struct timespec *deadline,
                     pmlock_pool **pool)
{
	return pmlock_clockopen(path, options, CLOCK_REALTIME, deadline, pool);
}

int pmlock_clockopen(const char *path, const pmlock_options *options, int clock_id,
                     const struct timespec *deadline, pmlock_pool **pool)
{
	REQUIRE(pool);
	*pool = NULL;
	REQUIRE(path);
	struct deadline until;
	TRY(deadline_set(&until, clock_id, deadline));
	return open_until(path, options, &until, pool);
}

int pmlock_status(pmlock_pool *pool, pmlock_pool_status **status)
{
	REQUIRE(status);
	*status = NULL;
	return GO(pool, goStatus, (uintptr_t)pool, status);
}

int pmlock_inspect(const char *path, pmlock_pool_status **status)
{
	REQUIRE(status);
	*status = NULL;
	START(path);
	return GO(0, goInspect, path, status);
}

void pmlock_status_free(pmlock_pool_status *status)
{
	const int host_errno = errno;
	free(status);
	errno = host_errno;
}

int pmlock_check(const char *path)
{
	START(path);
	return GO(0, goCheck, path);
}

int pmlock_release(pmlock_pool *pool, unsigned mutex)
{
	return GO(pool, goRelease, (uintptr_t)pool, mutex);
}

int pmlock_repair(const char *path, unsigned flags)
{
	START(path);
	return WAIT(0, NULL, goBeginRepair, path, flags);
}

int pmlock_upgrade(const char *path, size_t journal_size)
{
	START(path);
	return WAIT(0, NULL, goBeginUpgrade, path, journal_size);
}

int pmlock_resize(const char *path, size_t data_size, size_t journal_size)
{
	START(path);
	return WAIT(0, NULL, goBeginResize, path, data_size, journal_size);
}

static int back_up(const char *path, const char *to, const pmlock_options *options, const struct deadline *deadline)
{
	REQUIRE(to);
	START(path);
	return WAIT(0, deadline, goBeginBackup, path, to, options);
}

int pmlock_backup(const char *path, const char *to, const pmlock_options *options)
{
	return back_up(path, to, options, NULL);
}

int pmlock_timedbackup(const char *path, const char *to, const pmlock_options *options, const struct timespec *deadline)
{
	return pmlock_clockbackup(path, to, options, CLOCK_REALTIME, deadline);
}

int pmlock_clockbackup(const char *path, const char *to, const pmlock_options *options, int clock_id,
                       const struct timespec *deadline)
{
	struct deadline until;
	TRY(deadline_set(&until, clock_id, deadline));
	return back_up(path, to, options, &until);
}
