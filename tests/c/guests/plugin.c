/* A plug-in that uses pmlock. With SLOW_CONSTRUCTOR it opens a pool while the loader's lock is held. */
#include <fcntl.h>
#include <pmlock.h>
#include <stdlib.h>
#include <unistd.h>

int use(void)
{
	pmlock_pool *pool;
	int error = pmlock_open("plugin.pool", NULL, &pool);
	return error != 0 ? error : pmlock_close(pool);
}

#ifdef SLOW_CONSTRUCTOR
/* The host's other thread gets as far into its first use as it can: to the end, if that needs no loader. */
__attribute__((constructor)) static void begin(void)
{
	close(creat("loading", 0600));
	while (access("host.pool", F_OK) != 0)
		usleep(1000);
	if (use() != 0)
		abort();
}
#endif
