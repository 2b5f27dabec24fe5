/*
 * Go's threads cannot be stopped, so their code must stay. The shared library is linked with
 * -z nodelete. This does the same for a plug-in that has linked the static one.
 */
#include <dlfcn.h>
#include <errno.h>
#include <stddef.h>
#include <sys/auxv.h>

/* Before glibc 2.34 they are in libdl. A program without that unloads nothing. */
#pragma weak dladdr
#pragma weak dlopen

/* At first use instead, it would wait for the loader's lock, perhaps behind a constructor that waits for us. */
__attribute__((constructor)) static void stay_loaded(void)
{
	static const char here;
	const int host_errno = errno;
	Dl_info ours, program;
	if (dlopen != NULL && dladdr(&here, &ours) != 0 && dladdr((void *)getauxval(AT_PHDR), &program) != 0 &&
	    ours.dli_fbase != program.dli_fbase)
		dlopen(ours.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
	errno = host_errno;
}
