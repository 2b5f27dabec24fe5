// What the C loops share with Go. The package's doc comment describes the loop.
#ifndef PMLOCK_BENCH_LOOP_H
#define PMLOCK_BENCH_LOOP_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

enum loop_phase { LOOP_WARM_UP, LOOP_MEASURE, LOOP_STOP };

// Each part has two cache lines, since CPUs prefetch lines in pairs.
typedef struct {
	_Alignas(128) uint32_t phase;
	_Alignas(128) uint64_t counter; // guarded only by the lock under test
	uint64_t echo;                  // its copy, for readers to compare
	_Alignas(128) uint64_t holder;
	_Alignas(128) pthread_mutex_t mutex;
	_Alignas(128) pthread_rwlock_t rwlock;
	_Alignas(128) pthread_rwlock_t writers_rwlock; // of the kind that prefers writers
	_Alignas(128) pthread_cond_t cond;
} loop_arena;

// Waits are counted in buckets, 2^LOOP_BITS of them to each power of two.
enum { LOOP_BITS = 5, LOOP_BUCKETS = 64 << LOOP_BITS };

typedef struct {
	uint64_t passages[LOOP_STOP + 1]; // by the phase in which they were granted
	uint64_t reads[LOOP_STOP + 1];
	uint64_t worst;
	uint64_t waits[LOOP_BUCKETS];
} loop_tally;

enum { LOOP_PAUSES = 1024 };

// The section and the pauses are Periods, which period.go describes.
typedef struct {
	int64_t section;
	const int64_t *pauses; // LOOP_PAUSES of them, or NULL
	bool timed;
	bool parts_first; // pmlock gets the ranges along with the lock
	size_t bytes;
	int64_t write_every;
} loop_pass;

// A cache line, and the distance between the two words of a transfer.
enum { LOOP_LINE = 64, LOOP_APART = 2 * LOOP_LINE };

typedef struct {
	void *start;
	size_t size;
} loop_range;

// One participant's handle on a lock. Functions return 0 or an errno value.
typedef struct loop_peer {
	int (*run)(struct loop_peer *, loop_pass, loop_tally *);
	int (*lock)(struct loop_peer *), (*unlock)(struct loop_peer *);
	int (*lock_until)(struct loop_peer *, const struct timespec *); // may be NULL
	loop_arena *arena;
	uint64_t id;
	int fd;
	void (*persist)(const void *, size_t);
	void *pool, *handle;
	unsigned char *data; // in the pool, at the start of a line
	size_t data_size;
	int (*obj_lock)(void *, void *), (*obj_unlock)(void *, void *);
	int (*lib_lock)(void *, unsigned, void *), (*lib_unlock)(void *, unsigned);
	int (*lib_timedlock)(void *, unsigned, const struct timespec *, void *);
	char missing[256]; // why a library could not be loaded
} loop_peer;

#define LOOP_LIBPMEMOBJ "libpmemobj.so.1"
#define LOOP_LIBPMLOCK "libpmlock.so.0"

// Loads a function at run time, so that the command starts without its library. If
// that fails it sets missing.
void *loop_find(loop_peer *, const char *library, const char *name);

int loop_init(loop_arena *);
int loop_run(loop_peer *, loop_pass, loop_tally *);
int loop_lock(loop_peer *, int64_t timeout_ns);
int loop_unlock(loop_peer *);
void loop_read_clock(int times);

int loop_open_mutex(loop_peer *, const char *path);
int loop_open_mutex_holder(loop_peer *, const char *path);
int loop_open_flock(loop_peer *, const char *path);
int loop_open_pmemmutex(loop_peer *, const char *path);
int loop_open_barrier(loop_peer *, const char *path);
int loop_open_libpmlock(loop_peer *, const char *path);
int loop_open_pmemobj_tx(loop_peer *, const char *path);
int loop_open_libpmlock_journal(loop_peer *, const char *path);
int loop_open_rwlock(loop_peer *, const char *path);
int loop_open_writers_rwlock(loop_peer *, const char *path);
int loop_open_libpmlock_shared(loop_peer *, const char *path);
int loop_open_cond(loop_peer *, const char *path);
int loop_open_libpmlock_cond(loop_peer *, const char *path);

#endif
