/* Linked into an example with --wrap: with KILL_AT=N it gets SIGKILL just before its Nth barrier or unlock. */
#include <libpmem.h>
#include <pmlock.h>
#include <signal.h>
#include <stdlib.h>

static void step(void)
{
	static int steps;
	const char *at = getenv("KILL_AT");
	if (at != NULL && ++steps == atoi(at))
		raise(SIGKILL);
}

int __real_pmlock_unlock(pmlock_participant *me, unsigned mutex);
int __wrap_pmlock_unlock(pmlock_participant *me, unsigned mutex)
{
	step();
	return __real_pmlock_unlock(me, mutex);
}

#ifdef WITH_LIBPMEM
void __real_pmem_persist(const void *start, size_t size);
void __wrap_pmem_persist(const void *start, size_t size)
{
	step();
	__real_pmem_persist(start, size);
}

int __real_pmem_msync(const void *start, size_t size);
int __wrap_pmem_msync(const void *start, size_t size)
{
	step();
	return __real_pmem_msync(start, size);
}
#endif
