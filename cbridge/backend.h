/*
 * The private interface between the C front and the Go part.
 *
 * A server's front may meet a newer Go part, after an upgrade between its start
 * and a child's first use. So only ever append to struct backend.
 */
#ifndef PMLOCK_BACKEND_H
#define PMLOCK_BACKEND_H

#include <time.h>

#include "pmlock.h"

/* The calling thread's buffer for pmlock_errormsg. */
typedef struct {
	char text[1024];
} message;

/* An exported Go function can spell const only through a typedef. */
typedef const char const_char;
typedef const pmlock_options const_options;
typedef const struct timespec const_timespec;

/* Handles cross as integers, which Go's collector never follows. */
struct backend {
	size_t size;
	int (*open)(message *, const char *path, const pmlock_options *, uintptr_t *pool);
	int (*close)(message *, uintptr_t pool);
	int (*data)(message *, uintptr_t pool, void **data, size_t *size);
	int (*persist)(message *, uintptr_t pool, uintptr_t start, size_t size);
	int (*attach)(message *, uintptr_t pool, const char *name, uintptr_t *me);
	int (*detach)(message *, uintptr_t me);
	int (*interrupted)(message *, uintptr_t me, unsigned *mutexes, size_t capacity, size_t *count);
	int (*lock)(message *, uintptr_t me, unsigned mutex, pmlock_grant *);
	int (*trylock)(message *, uintptr_t me, unsigned mutex, pmlock_grant *);
	int (*clocklock)(message *, uintptr_t me, unsigned mutex, int clock_id,
	                 const struct timespec *deadline, pmlock_grant *);
	int (*unlock)(message *, uintptr_t me, unsigned mutex, int abandon);
	int (*status)(message *, uintptr_t pool, pmlock_pool_status **);
	int (*inspect)(message *, const char *path, pmlock_pool_status **);
	int (*check)(message *, const char *path);
	int (*release)(message *, uintptr_t pool, unsigned mutex);
	int (*repair)(message *, const char *path, unsigned flags);
	void (*await_start)(void);
};

/* The Go runtime's constructor. The build keeps the loader from running it. */
typedef void (*go_constructor)(int argc, char **argv);

/* The Go part's exports. */
extern const struct backend pmlock_backend;
extern const go_constructor pmlock_go_constructor;

#endif
