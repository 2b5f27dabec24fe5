/*
 * Go ends the process when it cannot map memory. So the address space that it needs
 * is mapped first as ballast, where a failure is only an error, and is thrown
 * overboard as Go runs short. Until then neither the host nor a pool can take it.
 */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* RLIMIT_DATA and strict overcommit count only the second. */
static struct ballast {
	const int protection;
	const size_t at_first, for_growth; /* MiB */
	char *start;
	size_t size;
} ballasts[] = {
	{.protection = PROT_NONE, .at_first = ADDRESS_SPACE_MIB - WRITABLE_MIB, .for_growth = 64}, /* an arena of Go's heap */
	{.protection = PROT_READ | PROT_WRITE, .at_first = WRITABLE_MIB, .for_growth = 16},
};

#define EACH(ballast) for (struct ballast *ballast = ballasts; ballast < ballasts + 2; ballast++)

/* A child has no use for Go's memory, and forks sooner without it. */
static void *map(void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
	void *start = mmap(at, size, protection, flags, fd, offset);
	if (start != MAP_FAILED && (flags & MAP_ANONYMOUS))
		madvise(start, size, MADV_DONTFORK);
	return start;
}

/* Returns false if there was none left. */
static bool shed(struct ballast *ballast, size_t size)
{
	size += -size % (size_t)getpagesize();
	pthread_mutex_lock(&lock);
	size = size < ballast->size ? size : ballast->size;
	ballast->size -= size;
	if (size > 0)
		munmap(ballast->start + ballast->size, size);
	pthread_mutex_unlock(&lock);
	return size > 0;
}

void *__wrap_mmap(void *at, size_t size, int protection, int flags, int fd, off_t offset)
{
	for (bool writable = protection & PROT_WRITE;;) {
		void *start = map(at, size, protection, flags, fd, offset);
		int error = errno;
		if (start != MAP_FAILED || !(shed(&ballasts[writable], size) || shed(&ballasts[!writable], size))) {
			errno = error;
			return start;
		}
	}
}

/* Go also ends the process if the malloc fails with which it starts each thread. */
void *__wrap_malloc(size_t size)
{
	for (;;) {
		void *start = malloc(size);
		if (start != NULL || !(shed(&ballasts[true], MIB) || shed(&ballasts[false], MIB)))
			return start;
	}
}

bool memory_reserve(void)
{
	EACH(ballast) {
		ballast->start = map(NULL, ballast->at_first * MIB, ballast->protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (ballast->start == MAP_FAILED)
			return false;
		ballast->size = ballast->at_first * MIB;
	}
	return true;
}

void memory_release(bool started)
{
	EACH(ballast) {
		size_t kept = started ? ballast->for_growth * MIB : 0;
		if (ballast->size > kept)
			shed(ballast, ballast->size - kept);
	}
}

void memory_after_fork(void)
{
	lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	EACH(ballast)
		ballast->size = 0;
}
