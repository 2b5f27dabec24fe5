/* How the shared library gets its Go part: by dlopen, from the file beside it. */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "front.h"

const char fork_advice[] = "fork before the first pmlock_open, or exec in the child";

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

int load(const struct backend **go, go_constructor *constructor)
{
	void *library = dlopen(go_part, RTLD_NOW | RTLD_LOCAL);
	if (library == NULL)
		return fail(ELIBACC, "cannot load pmlock's Go part; install libpmem, and keep " PMLOCK_GO_PART
		                     " beside libpmlock.so: %s", dlerror());
	const go_constructor *found = dlsym(library, "pmlock_go_constructor");
	*go = dlsym(library, "pmlock_backend");
	if (found == NULL || *go == NULL || (*go)->size < sizeof **go)
		return fail(ELIBACC, PMLOCK_GO_PART " is older than libpmlock.so; install both from one release");
	*constructor = *found;
	return 0;
}
