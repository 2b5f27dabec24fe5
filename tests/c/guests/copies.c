/* Usage: copies LIBRARY. Uses a second copy of the library beside the one that it is linked to. */
#include <assert.h>
#include <dlfcn.h>
#include <errno.h>
#include <pmlock.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SECOND(function) ((__typeof__(function) *)dlsym(library, #function))

int main(int argc, char **argv)
{
	pmlock_pool *pool, *second_pool;
	pmlock_participant *me, *second;
	pmlock_options options = {.flags = PMLOCK_EMULATE_PMEM};
	int status;
	assert(argc == 2 && pmlock_open("copies.pool", &options, &pool) == 0);
	assert(pmlock_attach(pool, NULL, &me) == 0 && pmlock_lock(me, 0, NULL) == 0);
	void *library = dlopen(argv[1], RTLD_NOW);
	assert(library != NULL && SECOND(pmlock_open) != pmlock_open);
	assert(SECOND(pmlock_open)("copies.pool", NULL, &second_pool) == 0 && SECOND(pmlock_attach)(second_pool, NULL, &second) == 0);
	for (int n = 0; n < 5000; n++) /* both collect garbage */
		assert(SECOND(pmlock_trylock)(second, 0, NULL) == EBUSY && pmlock_trylock(me, 0, NULL) == EBUSY);
	assert(SECOND(pmlock_timedlock)(second, 0, &(struct timespec){0}, NULL) == ETIMEDOUT);
	assert(SECOND(pmlock_unlock)(me, 0) == EINVAL);
	assert(pmlock_unlock(me, 0) == 0 && SECOND(pmlock_lock)(second, 0, NULL) == 0);
	if (fork() == 0)
		_exit(pmlock_check("copies.pool") != 0 || SECOND(pmlock_check)("copies.pool") != 0);
	assert(wait(&status) > 0 && status == 0);
	assert(truncate("copies.pool", 0) == 0); /* each gets its own faults */
	assert(pmlock_lock(me, 0, NULL) == ENODATA && SECOND(pmlock_unlock)(second, 0) == ENODATA);
}
