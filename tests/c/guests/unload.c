/* Usage: unload PLUGIN. Loads, uses and unloads it, and then needs the library's code, as Go's threads do. */
#include <assert.h>
#include <dlfcn.h>
#include <stddef.h>

int main(int argc, char **argv)
{
	for (int round = 0; round < 3 && argc == 2; round++) {
		void *plugin = dlopen(argv[1], RTLD_NOW);
		assert(plugin != NULL);
		int (*use)(void) = dlsym(plugin, "use");
		int (*check)(const char *) = dlsym(plugin, "pmlock_check");
		assert(use() == 0 && dlclose(plugin) == 0 && check("plugin.pool") == 0);
	}
	return argc != 2;
}
