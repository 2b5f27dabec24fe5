// The locks that run in C loops. Each belongs to one short-lived process, whose
// exit releases what was opened here.
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>

#include "passages.h"

// On Linux, attributes with these values cannot be refused, and own nothing to destroy.
int loop_init(loop_arena *arena) {
	pthread_mutexattr_t mutex;
	pthread_mutexattr_init(&mutex);
	pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&mutex, PTHREAD_MUTEX_ROBUST);
	pthread_rwlockattr_t rwlock;
	pthread_rwlockattr_init(&rwlock);
	pthread_rwlockattr_setpshared(&rwlock, PTHREAD_PROCESS_SHARED);
	pthread_condattr_t cond;
	pthread_condattr_init(&cond);
	pthread_condattr_setpshared(&cond, PTHREAD_PROCESS_SHARED);
	int err = pthread_mutex_init(&arena->mutex, &mutex);
	if (err == 0)
		err = pthread_rwlock_init(&arena->rwlock, &rwlock);
	pthread_rwlockattr_setkind_np(&rwlock, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
	if (err == 0)
		err = pthread_rwlock_init(&arena->writers_rwlock, &rwlock);
	return err != 0 ? err : pthread_cond_init(&arena->cond, &cond);
}

int loop_run(loop_peer *p, loop_pass pass, loop_tally *tally) { return p->run(p, pass, tally); }

int loop_lock(loop_peer *p, int64_t timeout_ns) {
	if (timeout_ns == 0)
		return p->lock(p);
	if (p->lock_until == NULL)
		return ENOTSUP;
	struct timespec t;
	clock_gettime(CLOCK_REALTIME, &t);
	int64_t ns = t.tv_nsec + timeout_ns;
	return p->lock_until(p, &(struct timespec){t.tv_sec + ns / 1000000000, ns % 1000000000});
}

int loop_unlock(loop_peer *p) { return p->unlock(p); }

void loop_read_clock(int times) {
	while (times-- > 0)
		now();
}

void *loop_find(loop_peer *p, const char *library, const char *name) {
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

static int mutex_until(loop_peer *p, const struct timespec *deadline) {
	return pthread_mutex_timedlock(&p->arena->mutex, deadline);
}

int loop_open_mutex(loop_peer *p, const char *path) {
	mutex_use(p);
	p->lock_until = mutex_until;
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
	barrier_use(p);
	p->persist = loop_find(p, "libpmem.so.1", "pmem_persist");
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

static int holder_until(loop_peer *p, const struct timespec *deadline) {
	int err = mutex_until(p, deadline);
	return err != 0 ? err : set_holder(p, p->id);
}

int loop_open_mutex_holder(loop_peer *p, const char *path) {
	int err = loop_open_barrier(p, path);
	holder_use(p);
	p->lock_until = holder_until;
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
	flock_use(p);
	p->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	return p->fd < 0 ? errno : 0;
}

// libpmemobj's PMEMmutex. Only one process can have its pool open.

static int obj_lock(loop_peer *p) { return p->obj_lock(p->pool, p->handle); }
static int obj_unlock(loop_peer *p) { return p->obj_unlock(p->pool, p->handle); }
LOOP(obj)

int loop_open_pmemmutex(loop_peer *p, const char *path) {
	enum { overhead = 16 << 20, mutex_size = 64 };
	typedef struct { uint64_t pool, offset; } oid;
	const char *library = LOOP_LIBPMEMOBJ;
	void *(*create)(const char *, const char *, size_t, mode_t) = loop_find(p, library, "pmemobj_create");
	oid (*root)(void *, size_t) = loop_find(p, library, "pmemobj_root");
	void *(*direct)(oid) = loop_find(p, library, "pmemobj_direct");
	p->obj_lock = loop_find(p, library, "pmemobj_mutex_lock");
	p->obj_unlock = loop_find(p, library, "pmemobj_mutex_unlock");
	obj_use(p);
	if (p->missing[0])
		return ELIBACC;
	if ((p->pool = create(path, "bench", overhead + 3 * p->data_size, 0600)) == NULL)
		return errno;
	p->handle = direct(root(p->pool, mutex_size + LOOP_LINE + p->data_size)); // zeros are an unlocked mutex
	p->data = (unsigned char *)(((uintptr_t)p->handle + mutex_size + LOOP_LINE - 1) / LOOP_LINE * LOOP_LINE);
	return p->handle == NULL ? errno : 0;
}

// pmlock through its shared library, on a pool that exists.

static int lib_lock(loop_peer *p) { return p->lib_lock(p->handle, 0, NULL); }
static int lib_unlock(loop_peer *p) { return p->lib_unlock(p->handle, 0); }
LOOP(lib)

static int lib_until(loop_peer *p, const struct timespec *deadline) {
	return p->lib_timedlock(p->handle, 0, deadline, NULL);
}

int loop_open_libpmlock(loop_peer *p, const char *path) {
	const char *library = LOOP_LIBPMLOCK;
	int (*open_pool)(const char *, const void *, void **) = loop_find(p, library, "pmlock_open");
	int (*attach)(void *, const char *, void **) = loop_find(p, library, "pmlock_attach");
	p->lib_lock = loop_find(p, library, "pmlock_lock");
	p->lib_unlock = loop_find(p, library, "pmlock_unlock");
	p->lib_timedlock = loop_find(p, library, "pmlock_timedlock");
	lib_use(p);
	p->lock_until = lib_until;
	if (p->missing[0])
		return ELIBACC;
	static void *pool; // a process's participants share one
	char name[32];
	snprintf(name, sizeof name, "worker-%llu", (unsigned long long)p->id);
	int err = pool != NULL ? 0 : open_pool(path, NULL, &pool);
	if (err == EPROTONOSUPPORT)
		snprintf(p->missing, sizeof p->missing, "the %s that was found is older than this command", library);
	p->pool = pool;
	return err != 0 ? err : attach(pool, name, &p->handle);
}
