/* Usage: constructor PLUGIN. One thread makes the first call while another runs the plug-in's constructor. */
#include <assert.h>
#include <dlfcn.h>
#include <pmlock.h>
#include <pthread.h>
#include <unistd.h>

static void *first_use(void *unused)
{
	pmlock_pool *pool;
	while (access("loading", F_OK) != 0)
		usleep(1000);
	assert(pmlock_open("host.pool", NULL, &pool) == 0);
	return unused;
}

int main(int argc, char **argv)
{
	pthread_t thread;
	assert(argc == 2 && pthread_create(&thread, NULL, first_use, NULL) == 0);
	assert(dlopen(argv[1], RTLD_NOW) != NULL && pthread_join(thread, NULL) == 0);
}
