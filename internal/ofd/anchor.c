#define _GNU_SOURCE
#include "anchor.h"

#include <errno.h>
#include <linux/magic.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

// A thread with a table of descriptors of its own, which holds only fd.
struct keeper {
	int fd;
	pthread_t thread;
	sem_t ready, dismissed;
};

static void await(sem_t *event) {
	while (sem_wait(event) != 0)
		continue;
}

static void *keep(void *argument) {
	enum { CLOSE_RANGE = 436, UNSHARE = 2 }; // from Linux 5.9, on every architecture
	struct keeper *keeper = argument;
	long unshared = syscall(CLOSE_RANGE, keeper->fd + 1, ~0u, UNSHARE) == 0;
	if (unshared)
		syscall(CLOSE_RANGE, 0, keeper->fd - 1, 0);
	sem_post(&keeper->ready);
	if (unshared) {
		await(&keeper->dismissed);
		syscall(SYS_close, keeper->fd); // a join returns before an ending thread has closed it
	}
	return NULL;
}

// A small stack is refused if the program's thread-local storage, which is taken from it, does not fit.
// Its size is no power of two, so that the C library can tell it from one of Go's.
static int create_thread(struct keeper *keeper) {
	int error = EINVAL;
	for (size_t size = 3 << 16; error == EINVAL && size < 1 << 30; size *= 4) {
		pthread_attr_t small;
		pthread_attr_init(&small);
		pthread_attr_setstacksize(&small, size);
		error = pthread_create(&keeper->thread, &small, keep, keeper);
		pthread_attr_destroy(&small);
	}
	return error;
}

static struct keeper *start_keeper(int fd) {
	struct keeper *keeper = malloc(sizeof *keeper);
	if (keeper == NULL)
		return NULL;
	keeper->fd = fd;
	sem_init(&keeper->ready, 0, 0);
	sem_init(&keeper->dismissed, 0, 0);
	sigset_t all, before;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int error = create_thread(keeper);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error != 0) {
		free(keeper);
		return NULL;
	}
	await(&keeper->ready);
	return keeper;
}

// A mapping holds its description. On an overlay it holds the underlying file's instead, and a
// Device DAX cannot be mapped in this way. Those take a thread.
struct anchor anchor_make(int fd) {
	struct stat file;
	struct statfs filesystem;
	if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode) && fstatfs(fd, &filesystem) == 0 &&
	    filesystem.f_type != OVERLAYFS_SUPER_MAGIC) {
		size_t size = filesystem.f_type == HUGETLBFS_MAGIC ? (size_t)filesystem.f_bsize : 1;
		void *mapping = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE, fd, 0);
		if (mapping != MAP_FAILED && madvise(mapping, size, MADV_DONTFORK) == 0)
			return (struct anchor){.mapping = mapping, .size = size};
		if (mapping != MAP_FAILED)
			munmap(mapping, size);
	}
	return (struct anchor){.keeper = start_keeper(fd)};
}

void anchor_free(struct anchor anchor) {
	if (anchor.mapping != NULL)
		munmap(anchor.mapping, anchor.size);
	if (anchor.keeper != NULL) {
		sem_post(&anchor.keeper->dismissed);
		pthread_join(anchor.keeper->thread, NULL);
		free(anchor.keeper);
	}
}
