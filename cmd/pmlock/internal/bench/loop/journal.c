// Failure-atomic changes by one process. Run in journal.go is this loop's twin.
#include <errno.h>
#include <stdlib.h>

#include "loop.h"

// begin locks, and protects the ranges. commit makes them durable, and unlocks.
static inline __attribute__((always_inline)) int
changes(loop_peer *p, loop_pass pass, loop_tally *tally,
	int (*begin)(loop_peer *, const loop_range *, size_t), int (*commit)(loop_peer *)) {
	volatile uint64_t *counter = &p->arena->counter;
	uint64_t *from = (uint64_t *)p->data, *to = (uint64_t *)(p->data + LOOP_APART);
	const loop_range ranges[] = {{from, pass.bytes != 0 ? pass.bytes : sizeof *from}, {to, sizeof *to}};
	for (;;) {
		int err = begin(p, ranges, pass.bytes != 0 ? 1 : 2);
		if (err != 0)
			return err;
		if (pass.bytes == 0)
			--*from, ++*to;
		for (size_t i = 0; i < pass.bytes; i += LOOP_LINE)
			p->data[i]++;
		*counter += 1;
		if ((err = commit(p)) != 0)
			return err;
		uint32_t phase = __atomic_load_n(&p->arena->phase, __ATOMIC_ACQUIRE);
		tally->passages[phase]++;
		if (phase == LOOP_STOP)
			return 0;
	}
}

// A libpmemobj transaction that holds a PMEMmutex. It does without TX_BEGIN's setjmp.

static struct {
	int (*begin)(void *, void *, ...), (*add)(const void *, size_t), (*end)(void);
	void (*commit)(void);
} tx;

static int tx_begin(loop_peer *p, const loop_range *ranges, size_t count) {
	enum { tx_param_none, tx_param_mutex };
	int err = tx.begin(p->pool, NULL, tx_param_mutex, p->handle, tx_param_none);
	for (size_t i = 0; i < count && err == 0; i++)
		err = tx.add(ranges[i].start, ranges[i].size);
	return err;
}

static int tx_commit(loop_peer *p) {
	tx.commit();
	return tx.end();
}

static int tx_run(loop_peer *p, loop_pass pass, loop_tally *t) { return changes(p, pass, t, tx_begin, tx_commit); }

int loop_open_pmemobj_tx(loop_peer *p, const char *path) {
	// Its way to emulate persistent memory. libpmem reads this when first asked.
	if (setenv("PMEM_IS_PMEM_FORCE", "1", 1) != 0)
		return errno;
	tx.begin = loop_find(p, LOOP_LIBPMEMOBJ, "pmemobj_tx_begin");
	tx.add = loop_find(p, LOOP_LIBPMEMOBJ, "pmemobj_tx_add_range_direct");
	tx.commit = loop_find(p, LOOP_LIBPMEMOBJ, "pmemobj_tx_commit");
	tx.end = loop_find(p, LOOP_LIBPMEMOBJ, "pmemobj_tx_end");
	int (*is_pmem)(const void *, size_t) = loop_find(p, "libpmem.so.1", "pmem_is_pmem");
	int err = loop_open_pmemmutex(p, path);
	p->run = tx_run;
	// Otherwise it would call msync, and lose unfairly.
	return err != 0 ? err : is_pmem(p->data, p->data_size) ? 0 : EMEDIUMTYPE;
}

// pmlock through its shared library.

static int (*protect)(void *, unsigned, const loop_range *, size_t);
static int (*lock_protect)(void *, unsigned, const loop_range *, size_t, void *);

static int lib_begin(loop_peer *p, const loop_range *ranges, size_t count) {
	int err = p->lib_lock(p->handle, 0, NULL);
	return err != 0 ? err : protect(p->handle, 0, ranges, count);
}

static int lib_begin_with_parts(loop_peer *p, const loop_range *ranges, size_t count) {
	return lock_protect(p->handle, 0, ranges, count, NULL);
}

static int lib_commit(loop_peer *p) { return p->lib_unlock(p->handle, 0); }

static int lib_run(loop_peer *p, loop_pass pass, loop_tally *t) {
	return pass.parts_first ? changes(p, pass, t, lib_begin_with_parts, lib_commit) : changes(p, pass, t, lib_begin, lib_commit);
}

int loop_open_libpmlock_journal(loop_peer *p, const char *path) {
	int (*data)(void *, unsigned char **, size_t *) = loop_find(p, LOOP_LIBPMLOCK, "pmlock_data");
	protect = loop_find(p, LOOP_LIBPMLOCK, "pmlock_protectv");
	lock_protect = loop_find(p, LOOP_LIBPMLOCK, "pmlock_lock_protect");
	int err = loop_open_libpmlock(p, path);
	p->run = lib_run;
	return err != 0 ? err : data(p->pool, &p->data, NULL);
}
