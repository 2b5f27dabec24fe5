#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

// Hidden, so that a library that the benchmark loads gets the real ones.
#pragma GCC visibility push(hidden)
#include <libpmem.h>
#pragma GCC visibility pop

static struct {
	__typeof__(pmem_map_file) *map_file;
	__typeof__(pmem_unmap) *unmap;
	__typeof__(pmem_errormsg) *errormsg;
	__typeof__(pmem_deep_flush) *deep_flush;
	__typeof__(pmem_drain) *drain;
	__typeof__(pmem_has_auto_flush) *has_auto_flush;
} real;

static _Atomic bool loaded;
static char load_error[256];
static _Thread_local const char *message = "";

static void load_once(void) {
	void *library = dlopen("libpmem.so.1", RTLD_NOW);
#define FIND(name) (real.name = dlsym(library, "pmem_" #name)) != NULL
	loaded = library != NULL && FIND(map_file) && FIND(unmap) && FIND(errormsg) && FIND(deep_flush) &&
		 FIND(drain) && FIND(has_auto_flush);
	if (!loaded)
		snprintf(load_error, sizeof load_error, "install libpmem: %s", dlerror());
}

static bool load(void) {
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	pthread_once(&once, load_once);
	return loaded;
}

// Maps a whole regular file as libpmem would, if the kernel says that it is not on
// persistent memory. Returns NULL in every other case, which is left to libpmem.
static void *map_ordinary(const char *path, size_t *size) {
	int fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	void *start = MAP_FAILED;
	struct stat st;
	if (fstat(fd, &st) == 0 && S_ISREG(st.st_mode)) {
		void *direct = mmap(NULL, st.st_size, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, fd, 0);
		if (direct != MAP_FAILED)
			munmap(direct, st.st_size);
		else if (errno == EOPNOTSUPP)
			start = mmap(NULL, *size = st.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	}
	close(fd);
	return start != MAP_FAILED ? start : NULL;
}

void *pmem_map_file(const char *path, size_t len, int flags, mode_t mode, size_t *mapped, int *is_pmem) {
	void *start = len == 0 && flags == 0 && mapped != NULL && is_pmem == NULL ? map_ordinary(path, mapped) : NULL;
	if (start != NULL)
		return start;
	if (!load()) {
		message = load_error;
		errno = ELIBACC;
		return NULL;
	}
	message = NULL;
	return real.map_file(path, len, flags, mode, mapped, is_pmem);
}

int pmem_unmap(void *start, size_t size) {
	message = loaded ? NULL : "munmap";
	return loaded ? real.unmap(start, size) : munmap(start, size);
}

const char *pmem_errormsg(void) { return message != NULL ? message : real.errormsg(); }

int pmem_has_auto_flush(void) { return load() ? real.has_auto_flush() : -1; }

// A flush cannot report failure, and must not be skipped. To end here is a crash like
// any other, with the status that the dynamic loader gives.
static void insist(void) {
	if (!load()) {
		fprintf(stderr, "pmlock: %s\n", load_error);
		_exit(127);
	}
}

void pmem_deep_flush(const void *start, size_t size) {
	insist();
	real.deep_flush(start, size);
}

void pmem_drain(void) {
	insist();
	real.drain();
}
