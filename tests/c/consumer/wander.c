/*
 * Usage: wander LIBRARY POOL
 * Loads the library by a relative path, changes directory, checks a pool, and
 * unloads. It calls once more, which crashes if the library is really gone.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	void *library = argc == 3 ? dlopen(argv[1], RTLD_NOW) : NULL;
	if (library == NULL || chdir("/") != 0)
		return 2;
	int (*check)(const char *) = dlsym(library, "pmlock_check");
	const char *(*errormsg)(void) = dlsym(library, "pmlock_errormsg");
	if (check(argv[2]) != 0) {
		puts(errormsg());
		return 1;
	}
	return dlclose(library) != 0 || check(argv[2]) != 0;
}
