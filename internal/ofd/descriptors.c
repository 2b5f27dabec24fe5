#define _GNU_SOURCE
#include "descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "anchor.h"

// The lock is held across fork, so no descriptor is ever open and unlisted.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct entry {
	int fd;
	bool marked; // with OFD_MARK; O_PATH takes none
	struct anchor anchor;
} *list;
static size_t count;
static bool watching;

static void enter(void) { pthread_mutex_lock(&lock); }
static void leave(void) { pthread_mutex_unlock(&lock); }

static struct entry *find(int fd) {
	for (size_t i = 0; i < count; i++)
		if (list[i].fd == fd)
			return &list[i];
	return NULL;
}

static bool is_lost(const struct entry *e) { return e != NULL && e->marked && fcntl(e->fd, F_GETSIG) != OFD_MARK; }

static void in_child(void) {
	for (; count > 0; count--)
		if (!is_lost(&list[count - 1]))
			close(list[count - 1].fd);
	leave();
}

// Moves fd off the number of a lost descriptor, which must go on failing, and off that of a
// standard stream that was closed after streams.Reserve had looked. There a stray printf would
// land on the pool's header.
static int move_clear(int fd) {
	while (fd >= 0 && (fd <= STDERR_FILENO || find(fd) != NULL)) {
		int higher = fcntl(fd, F_DUPFD_CLOEXEC, fd + 1);
		if (higher < 0)
			higher = errno == EINVAL ? -EMFILE : -errno;
		close(fd);
		fd = higher;
	}
	return fd;
}

int ofd_open(const char *path, int flags, unsigned mode) {
	int fd = -ENOMEM;
	enter();
	if (!watching)
		watching = pthread_atfork(enter, leave, in_child) == 0;
	struct entry *grown = realloc(list, (count + 1) * sizeof *grown);
	if (grown != NULL)
		list = grown;
	if (grown != NULL && watching) {
		do
			fd = open(path, flags, mode);
		while (fd < 0 && errno == EINTR);
		fd = fd < 0 ? -errno : move_clear(fd);
	}
	if (fd >= 0) {
		struct entry *e = &list[count++];
		*e = (struct entry){.fd = fd, .marked = fcntl(fd, F_SETSIG, OFD_MARK) == 0};
		if ((flags & O_ACCMODE) == O_RDWR)
			e->anchor = anchor_make(fd);
	}
	leave();
	return fd;
}

bool ofd_is_lost(int fd) {
	enter();
	bool lost = is_lost(find(fd));
	leave();
	return lost;
}

int ofd_close(int fd) {
	enter();
	struct entry *e = find(fd);
	int error = is_lost(e) || close(fd) == 0 ? 0 : errno;
	if (e != NULL) {
		anchor_free(e->anchor);
		*e = list[--count];
	}
	leave();
	return error;
}
