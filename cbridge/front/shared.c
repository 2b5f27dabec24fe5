/* How the shared library gets its Go part: by dlopen, from the file beside it. */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "front.h"

static char go_part[PATH_MAX + sizeof PMLOCK_GO_PART] = PMLOCK_GO_PART;

/*
 * The loader may know us by a relative path, so resolve it before the program can
 * change directory. Failing that, the bare name makes dlopen search as usual.
 */
__attribute__((constructor)) static void find_go_part(void)
{
	Dl_info self;
	char path[PATH_MAX];
	if (dladdr(go_part, &self) != 0 && realpath(self.dli_fname, path) != NULL) {
		strcpy(go_part, path);
		strcpy(strrchr(go_part, '/') + 1, PMLOCK_GO_PART);
	}
}

/* The loader gives no errno, so this looks at what it may have lacked. */
static int explain(const char *why)
{
	enum { ROOM = 64 << 20 }; /* more than the Go part and libpmem take */
	void *room = mmap(NULL, ROOM, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (room == MAP_FAILED)
		return fail(ENOMEM, "no memory to load pmlock's Go part; raise ulimit -v and ulimit -d, "
		                    "and after mlockall ulimit -l: %s", why);
	munmap(room, ROOM);
	int fd = eventfd(0, EFD_CLOEXEC);
	if (fd < 0 && (errno == EMFILE || errno == ENFILE))
		return fail(errno, "no descriptor to load pmlock's Go part; close some, or raise ulimit -n: %s", why);
	if (fd >= 0)
		close(fd);
	if (dlsym(RTLD_DEFAULT, "gnu_get_libc_version") == NULL)
		return fail(ELIBACC, "musl cannot load pmlock's Go part; link the static library, libpmlock.a: %s", why);
	return fail(ELIBACC, "cannot load pmlock's Go part; install libpmem, and keep " PMLOCK_GO_PART
	                     " beside libpmlock.so: %s", why);
}

int load(const struct backend **go, const struct runtime **found)
{
	void *library = dlopen(go_part, RTLD_NOW | RTLD_LOCAL);
	if (library == NULL) {
		char why[512];
		snprintf(why, sizeof why, "%s", dlerror());
		return explain(why);
	}
	*found = dlsym(library, "pmlock_runtime");
	*go = dlsym(library, "pmlock_backend");
	if (*found == NULL || *go == NULL || (*go)->size < sizeof **go || (*found)->size < sizeof **found)
		return fail(ELIBACC, PMLOCK_GO_PART " is older than libpmlock.so; install both from one release");
	return 0;
}
