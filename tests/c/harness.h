/*
 * A small test harness. Each case runs in a process of its own, freshly executed
 * in an empty directory, because first use, fork and signals concern the whole
 * process. `PROGRAM` runs all cases, and `PROGRAM CASE` runs one in place.
 */
#ifndef HARNESS_H
#define HARNESS_H

#include <errno.h>
#include <pmlock.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define TEST(name) \
	static void name(void); \
	__attribute__((constructor)) static void register_##name(void) { add_case(#name, name); } \
	static void name(void)

#define CHECK(condition) ((condition) ? (void)0 : failed(__FILE__, __LINE__, #condition))
#define EXPECT(error, call) expect(__FILE__, __LINE__, #call, error, call)
#define OK(call) expect(__FILE__, __LINE__, #call, 0, call)
#define SAME(a, b) CHECK(strcmp(a, b) == 0)
#define SAYS(text) CHECK(strstr(pmlock_errormsg(), text) != NULL)

void add_case(const char *name, void (*run)(void));
_Noreturn void failed(const char *file, int line, const char *what);
void expect(const char *file, int line, const char *call, int want, int got);

/* fork, for a child that dies with its parent. */
pid_t spawn(void);
/* Waits for a child. Returns its exit code, or minus the signal that ended it. */
int reap(pid_t child);

/* fixtures.c */

/* Elsewhere, writers on emulated persistent memory go through Go. */
#ifdef __x86_64__
#define FRONT_FLUSHES 1
#else
#define FRONT_FLUSHES 0
#endif

#define POOL "test.pool"

/* Opens POOL: 8 slots, 3 mutexes and 4,096 bytes on emulated persistent memory. */
pmlock_pool *open_pool(void);
pmlock_participant *attach(pmlock_pool *pool, const char *name);
/* Leaves name as the dead holder of a mutex. */
void die_holding(pmlock_pool *pool, const char *name, unsigned mutex);
/* Acts as a process that is stopped while opening POOL, until the descriptor is closed. */
int block_gate(void);
struct timespec in_ms(clockid_t clock, long ms);
int has_passed(clockid_t clock, struct timespec deadline);

/* A thread that calls pmlock_lock on mutex 0, or pmlock_timedlock if given a deadline. */
struct waiter {
	pmlock_participant *me;
	const struct timespec *deadline;
	pthread_t thread;
	_Atomic int result; /* -1 while it waits */
};

/* Counts those who wait for mutex 0. */
size_t waiters(pmlock_pool *pool);
/* Returns once the waiter is counted. */
void start_waiter(pmlock_pool *pool, struct waiter *waiter);
int join_waiter(struct waiter *waiter);
/* Joins a thread that returns an error number. */
int join_result(pthread_t thread);

#endif
