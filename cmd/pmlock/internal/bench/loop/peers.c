// The locks that run in C loops. Each belongs to one short-lived process, whose
// exit releases what was opened here.
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>

#include "passages.h"

int loop_init(loop_arena *arena) {
	pthread_mutexattr_t attr;
	int err = pthread_mutexattr_init(&attr);
	if (err != 0)
		return err;
	if ((err = pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED)) == 0 &&
	    (err = pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST)) == 0)
		err = pthread_mutex_init(&arena->mutex, &attr);
	pthread_mutexattr_destroy(&attr);
	return err;
}

int loop_run(loop_peer *p, int64_t section, bool timed, loop_tally *tally) {
	return p->run(p, section, timed, tally);
}

void loop_read_clock(int times) {
	while (times-- > 0)
		now();
}

// find loads a function at run time, so that the command starts without its library.
static void *find(loop_peer *p, const char *library, const char *name) {
	void *handle = dlopen(library, RTLD_NOW);
	void *function = handle != NULL ? dlsym(handle, name) : NULL;
	if (function == NULL)
		snprintf(p->missing, sizeof p->missing, "%s", dlerror());
	return function;
}

// A robust, process-shared pthread mutex.

static int mutex_lock(loop_peer *p) { return pthread_mutex_lock(&p->arena->mutex); }
static int mutex_unlock(loop_peer *p) { return pthread_mutex_unlock(&p->arena->mutex); }
LOOP(mutex)

int loop_open_mutex(loop_peer *p, const char *path) {
	p->run = mutex_run;
	return 0;
}

// One store, flushed and fenced. It excludes nobody.

static int set_holder(loop_peer *p, uint64_t id) {
	p->arena->holder = id;
	p->persist(&p->arena->holder, sizeof p->arena->holder);
	return 0;
}

static int barrier_lock(loop_peer *p) { return set_holder(p, ++p->id); }
static int barrier_unlock(loop_peer *p) { return 0; }
LOOP(barrier)

int loop_open_barrier(loop_peer *p, const char *path) {
	p->run = barrier_run;
	p->persist = find(p, "libpmem.so.1", "pmem_persist");
	return p->missing[0] ? ELIBACC : 0;
}

// The mutex, with a holder word persisted on entry and exit.

static int holder_lock(loop_peer *p) {
	int err = mutex_lock(p);
	return err != 0 ? err : set_holder(p, p->id);
}

static int holder_unlock(loop_peer *p) {
	set_holder(p, 0);
	return mutex_unlock(p);
}
LOOP(holder)

int loop_open_mutex_holder(loop_peer *p, const char *path) {
	int err = loop_open_barrier(p, path);
	p->run = holder_run;
	return err;
}

// flock(2).

static int flock_lock(loop_peer *p) {
	while (flock(p->fd, LOCK_EX) != 0)
		if (errno != EINTR)
			return errno;
	return 0;
}

static int flock_unlock(loop_peer *p) { return flock(p->fd, LOCK_UN) != 0 ? errno : 0; }
LOOP(flock)

int loop_open_flock(loop_peer *p, const char *path) {
	p->run = flock_run;
	p->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	return p->fd < 0 ? errno : 0;
}

// libpmemobj's PMEMmutex. Only one process can have its pool open.

static int obj_lock(loop_peer *p) { return p->obj_lock(p->pool, p->handle); }
static int obj_unlock(loop_peer *p) { return p->obj_unlock(p->pool, p->handle); }
LOOP(obj)

int loop_open_pmemmutex(loop_peer *p, const char *path) {
	enum { smallest_pool = 8 << 20, mutex_size = 64 };
	typedef struct { uint64_t pool, offset; } oid;
	const char *library = "libpmemobj.so.1";
	void *(*create)(const char *, const char *, size_t, mode_t) = find(p, library, "pmemobj_create");
	oid (*root)(void *, size_t) = find(p, library, "pmemobj_root");
	void *(*direct)(oid) = find(p, library, "pmemobj_direct");
	p->obj_lock = find(p, library, "pmemobj_mutex_lock");
	p->obj_unlock = find(p, library, "pmemobj_mutex_unlock");
	p->run = obj_run;
	if (p->missing[0])
		return ELIBACC;
	if ((p->pool = create(path, "bench", smallest_pool, 0600)) == NULL)
		return errno;
	p->handle = direct(root(p->pool, mutex_size)); // zeros are an unlocked mutex
	return p->handle == NULL ? errno : 0;
}

// pmlock through its shared library, on a pool that exists.

static int lib_lock(loop_peer *p) { return p->lib_lock(p->handle, 0, NULL); }
static int lib_unlock(loop_peer *p) { return p->lib_unlock(p->handle, 0); }
LOOP(lib)

int loop_open_libpmlock(loop_peer *p, const char *path) {
	const char *library = "libpmlock.so.0";
	int (*open_pool)(const char *, const void *, void **) = find(p, library, "pmlock_open");
	int (*attach)(void *, const char *, void **) = find(p, library, "pmlock_attach");
	p->lib_lock = find(p, library, "pmlock_lock");
	p->lib_unlock = find(p, library, "pmlock_unlock");
	p->run = lib_run;
	if (p->missing[0])
		return ELIBACC;
	int err = open_pool(path, NULL, &p->pool);
	return err != 0 ? err : attach(p->pool, "c", &p->handle);
}
