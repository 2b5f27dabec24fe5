/*
 * A fresh Go runtime in the child of a fork.
 *
 * fork copies one thread, so the child cannot use its parent's runtime. All of that
 * lies in three places: Go's variables, which are put back as they were loaded; its
 * heap, which the child does not inherit (memory.c); and the forking thread's two
 * references to a goroutine, which are cleared. Go can then start as if for the
 * first time. Loading a second copy would do too, but not in the static library,
 * and it would spend address space and thread-local storage on each generation.
 */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime.h"

extern char go_data[], go_data_end[], go_bss[], go_bss_end[];

#ifdef __x86_64__
#define GOROUTINE "runtime.tlsg"
#else
#define GOROUTINE "runtime.tls_g"
#endif
extern _Thread_local void *goroutine __asm__(GOROUTINE) INITIAL_EXEC;

static char *as_loaded;

/* Go's one key, whose destructor gives back an ending thread's goroutine. */
static pthread_key_t binding;
static void (*unbind)(void *);

int __wrap_pthread_key_create(pthread_key_t *key, void (*destructor)(void *))
{
	int error = pthread_key_create(key, destructor);
	binding = *key;
	unbind = error == 0 ? destructor : NULL;
	return error;
}

void image_unbind(void)
{
	void *bound = unbind != NULL ? pthread_getspecific(binding) : NULL;
	if (bound != NULL) {
		pthread_setspecific(binding, NULL);
		unbind(bound);
	}
}

/* Most of these pages were never touched, and should stay so. */
static void zero(char *start, char *end)
{
	uintptr_t page = (uintptr_t)getpagesize();
	char *first = start + -(uintptr_t)start % page, *last = end - (uintptr_t)end % page;
	if (first < last && madvise(first, (size_t)(last - first), MADV_DONTNEED) == 0) {
		memset(last, 0, (size_t)(end - last));
		end = first;
	}
	memset(start, 0, (size_t)(end - start));
}

bool image_reset(void)
{
	size_t size = (size_t)(go_data_end - go_data);
	if (as_loaded != NULL) {
		memcpy(go_data, as_loaded, size);
		zero(go_bss, go_bss_end);
	} else if ((as_loaded = malloc(size)) != NULL) {
		memcpy(as_loaded, go_data, size);
	}
	return as_loaded != NULL;
}

void image_after_fork(void)
{
	goroutine = NULL;
	if (unbind != NULL)
		pthread_setspecific(binding, NULL);
}
