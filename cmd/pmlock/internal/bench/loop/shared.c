// Readers, and conditions. The two Runs in shared.go are these loops' twins.
#include <errno.h>

#include "loop.h"

typedef int step(loop_peer *);

static inline __attribute__((always_inline)) int
reads(loop_peer *p, loop_pass pass, loop_tally *tally, step *lock, step *unlock, step *rlock, step *runlock) {
	volatile uint64_t *counter = &p->arena->counter, *echo = &p->arena->echo;
	for (int64_t until_write = pass.write_every;;) {
		int err;
		uint32_t phase = __atomic_load_n(&p->arena->phase, __ATOMIC_ACQUIRE);
		if (--until_write == 0) {
			until_write = pass.write_every;
			if ((err = lock(p)) != 0)
				return err;
			*echo = *counter += 1;
			if ((err = unlock(p)) != 0)
				return err;
			tally->passages[phase]++;
		} else {
			if ((err = rlock(p)) != 0)
				return err;
			if (*echo != *counter)
				return EILSEQ;
			if ((err = runlock(p)) != 0)
				return err;
			tally->reads[phase]++;
		}
		if (phase == LOOP_STOP)
			return 0;
	}
}

static inline __attribute__((always_inline)) int
turns(loop_peer *p, loop_tally *tally, step *wait, step *signal) {
	volatile uint64_t *counter = &p->arena->counter;
	for (uint64_t side = (p->id - 1) % 2;;) {
		int err = p->lock(p);
		while (err == 0 && *counter % 2 != side)
			err = wait(p);
		if (err != 0)
			return err;
		uint32_t phase = __atomic_load_n(&p->arena->phase, __ATOMIC_ACQUIRE);
		*counter += 1;
		if ((err = signal(p)) != 0 || (err = p->unlock(p)) != 0)
			return err;
		tally->passages[phase]++;
		if (phase == LOOP_STOP)
			return 0;
	}
}

// A process-shared pthread_rwlock, of the default kind, which prefers readers, or of the other.

static int rw_write(loop_peer *p) { return pthread_rwlock_wrlock(p->handle); }
static int rw_read(loop_peer *p) { return pthread_rwlock_rdlock(p->handle); }
static int rw_unlock(loop_peer *p) { return pthread_rwlock_unlock(p->handle); }

static int rw_run(loop_peer *p, loop_pass pass, loop_tally *t) {
	return reads(p, pass, t, rw_write, rw_unlock, rw_read, rw_unlock);
}

int loop_open_rwlock(loop_peer *p, const char *path) {
	p->run = rw_run;
	p->handle = &p->arena->rwlock;
	return 0;
}

int loop_open_writers_rwlock(loop_peer *p, const char *path) {
	p->run = rw_run;
	p->handle = &p->arena->writers_rwlock;
	return 0;
}

// A process-shared pthread_cond, with the robust mutex.

static int cond_wait(loop_peer *p) { return pthread_cond_wait(&p->arena->cond, &p->arena->mutex); }
static int cond_signal(loop_peer *p) { return pthread_cond_signal(&p->arena->cond); }
static int cond_run(loop_peer *p, loop_pass pass, loop_tally *t) { return turns(p, t, cond_wait, cond_signal); }

int loop_open_cond(loop_peer *p, const char *path) {
	int err = loop_open_mutex(p, path);
	p->run = cond_run;
	return err;
}

// pmlock through its shared library.

static struct {
	int (*rlock)(void *, unsigned, void *), (*runlock)(void *, unsigned);
	int (*wait)(void *, unsigned, void *), (*signal)(void *, unsigned);
} lib;

static int lib_lock(loop_peer *p) { return p->lib_lock(p->handle, 0, NULL); }
static int lib_unlock(loop_peer *p) { return p->lib_unlock(p->handle, 0); }
static int lib_rlock(loop_peer *p) { return lib.rlock(p->handle, 0, NULL); }
static int lib_runlock(loop_peer *p) { return lib.runlock(p->handle, 0); }
static int lib_wait(loop_peer *p) { return lib.wait(p->handle, 0, NULL); }
static int lib_signal(loop_peer *p) { return lib.signal(p->handle, 0); }

static int lib_reads(loop_peer *p, loop_pass pass, loop_tally *t) {
	return reads(p, pass, t, lib_lock, lib_unlock, lib_rlock, lib_runlock);
}

static int lib_turns(loop_peer *p, loop_pass pass, loop_tally *t) { return turns(p, t, lib_wait, lib_signal); }

int loop_open_libpmlock_shared(loop_peer *p, const char *path) {
	lib.rlock = loop_find(p, LOOP_LIBPMLOCK, "pmlock_rdlock");
	lib.runlock = loop_find(p, LOOP_LIBPMLOCK, "pmlock_rdunlock");
	int err = loop_open_libpmlock(p, path);
	p->run = lib_reads;
	return err;
}

int loop_open_libpmlock_cond(loop_peer *p, const char *path) {
	lib.wait = loop_find(p, LOOP_LIBPMLOCK, "pmlock_cond_wait");
	lib.signal = loop_find(p, LOOP_LIBPMLOCK, "pmlock_cond_signal");
	int err = loop_open_libpmlock(p, path);
	p->run = lib_turns;
	return err;
}
