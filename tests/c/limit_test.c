/* What the library takes of a process, and what it does when that is not there. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "harness.h"

/* Sets a soft limit, and returns the old one. */
static rlim_t limit(int resource, rlim_t soft)
{
	struct rlimit both;
	OK(getrlimit(resource, &both));
	OK(setrlimit(resource, &(struct rlimit){soft, both.rlim_max}));
	return both.rlim_cur;
}

static int try_open(void)
{
	pmlock_pool *pool;
	return pmlock_open(POOL, &(pmlock_options){.flags = PMLOCK_EMULATE_PMEM}, &pool);
}

/* Adds up a field of /proc's status over the other threads, and counts them. */
static long over_others(const char *field, int *count)
{
	long sum = 0;
	DIR *tasks = opendir("/proc/self/task");
	*count = 0;
	for (struct dirent *task; (task = readdir(tasks)) != NULL;) {
		char line[300];
		if (task->d_name[0] == '.' || atoi(task->d_name) == gettid())
			continue;
		snprintf(line, sizeof line, "/proc/self/task/%s/status", task->d_name);
		FILE *status = fopen(line, "r");
		if (status == NULL)
			continue;
		++*count;
		while (fgets(line, sizeof line, status) != NULL)
			sum += strncmp(line, field, strlen(field)) == 0 ? atol(line + strlen(field)) : 0;
		OK(fclose(status));
	}
	OK(closedir(tasks));
	return sum;
}

static void expect_no_threads(void)
{
	for (int count = 1; count != 0; usleep(200))
		over_others("", &count);
}

/* Root has no limit on threads. No other process has this user. */
static void become_a_user(void)
{
	if (getuid() != 0)
		return;
	OK(chmod(".", 0777));
	OK(setuid(2000000000 + (uid_t)getpid()));
	OK(prctl(PR_SET_DUMPABLE, 1));
}

/* Opens under a limit in a child, and again without it. Returns the first result. */
static int open_under(int resource, rlim_t size, const char *advice)
{
	pid_t child = spawn();
	if (child != 0)
		return reap(child);
	if (resource == RLIMIT_NPROC)
		become_a_user();
	rlim_t before = limit(resource, size);
	int result = try_open();
	limit(resource, before);
	if (advice != NULL) {
		SAYS(advice);
		expect_no_threads();
	}
	OK(try_open());
	OK(unlink(POOL));
	_exit(result);
}

#define MIB(n) ((rlim_t)(n) << 20)

TEST(too_little_memory_is_an_error_at_any_size)
{
	EXPECT(ENOMEM, open_under(RLIMIT_AS, MIB(16), "ulimit -v"));
	EXPECT(ENOMEM, open_under(RLIMIT_AS, MIB(768), "ulimit -v"));
	EXPECT(ENOMEM, open_under(RLIMIT_DATA, MIB(40), "ulimit -d"));
	for (int size = 0; size < 250; size += 10) {
		int space = open_under(RLIMIT_AS, MIB(1250 + size), NULL), data = open_under(RLIMIT_DATA, MIB(10 + size), NULL);
		CHECK(space == 0 || space == ENOMEM || space == EAGAIN);
		CHECK(data == 0 || data == ENOMEM || data == EAGAIN);
	}
	OK(open_under(RLIMIT_AS, MIB(2048), NULL));
}

#ifdef __GLIBC__
void *__libc_malloc(size_t);
static _Atomic int memory_is_short, refusals;

/* Near the limit, a thread's first malloc can fail because another thread has just taken the room. */
void *malloc(size_t size)
{
	static _Thread_local int tries;
	if (memory_is_short && gettid() != getpid() && tries++ == 0) {
		refusals++;
		return NULL;
	}
	return __libc_malloc(size);
}

TEST(a_malloc_that_fails_while_go_starts_a_thread_is_tried_again)
{
	memory_is_short = 1;
	OK(try_open());
	CHECK(refusals > 0);
}
#endif

TEST(too_few_threads_or_descriptors_are_an_error)
{
	EXPECT(EAGAIN, open_under(RLIMIT_NPROC, 1, "ulimit -u"));
	EXPECT(EAGAIN, open_under(RLIMIT_NPROC, 4, "ulimit -u"));
	EXPECT(EMFILE, open_under(RLIMIT_NOFILE, 3, NULL));
	for (rlim_t files = 4; files < 16; files++) {
		int result = open_under(RLIMIT_NOFILE, files, NULL);
		CHECK(result == 0 || result == EMFILE);
	}
}

enum { THREADS = 6 };
static pthread_barrier_t limited;

/* The messages of all these errors make garbage for several collections. */
static void *time_out_often(void *pool)
{
	pthread_barrier_wait(&limited);
	pmlock_participant *me = attach(pool, NULL);
	for (int i = 0; i < 30; i++) {
		struct timespec soon = in_ms(CLOCK_REALTIME, 1);
		EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
		for (int n = 0; n < 500; n++)
			EXPECT(EINVAL, pmlock_unlock(me, 99));
		OK(pmlock_timedlock(me, 1, &(struct timespec){INT32_MAX, 0}, NULL));
		OK(pmlock_unlock(me, 1));
	}
	OK(pmlock_close(open_pool()));
	return NULL;
}

TEST(an_open_pool_needs_no_more_threads)
{
	become_a_user();
	pmlock_pool *pool = open_pool();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	pthread_t threads[THREADS + 1];
	OK(pthread_barrier_init(&limited, NULL, THREADS + 1));
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, time_out_often, pool));
	limit(RLIMIT_NPROC, 1);
	EXPECT(EAGAIN, pthread_create(&threads[THREADS], NULL, time_out_often, pool));
	pthread_barrier_wait(&limited);
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
}

TEST(an_open_pool_works_once_the_host_has_taken_all_address_space)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL), *me = attach(pool, NULL);
	OK(pmlock_lock(holder, 0, NULL));
	limit(RLIMIT_AS, MIB(4096));
	for (size_t size = MIB(4096); size >= 4096; size /= 2)
		while (mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
			continue;
	for (int n = 0; n < 50000; n++)
		EXPECT(EINVAL, pmlock_unlock(me, 99));
	OK(pmlock_unlock(holder, 0));
	OK(pmlock_lock(me, 0, NULL));
}

/* Go would abort at either of the first two, and with the third keep all its garbage. */
TEST(settings_for_go_programs_do_not_reach_the_library)
{
	OK(setenv("GOMEMLIMIT", "512M", 1));
	OK(setenv("GODEBUG", "cgocheck=2", 1));
	OK(setenv("GOGC", "off", 1));
	pmlock_participant *me = attach(open_pool(), NULL);
	for (int n = 0; n < 50000; n++)
		EXPECT(EINVAL, pmlock_unlock(me, 99));
	struct rusage usage;
	OK(getrusage(RUSAGE_SELF, &usage));
	CHECK((rlim_t)usage.ru_maxrss << 10 < MIB(128));
	SAME(getenv("GOGC"), "off");
}

/* Waits until Go's threads have slept through a tenth of a second, and returns their count of sleeps. */
static long settle(void)
{
	int count;
	for (long before = -1;; usleep(100000)) {
		long now = over_others("voluntary_ctxt_switches:", &count);
		if (now == before)
			return now;
		before = now;
	}
}

TEST(an_uncontended_passage_wakes_no_other_thread)
{
	pmlock_pool *pool;
	void *data;
	int count;
	OK(pmlock_open(POOL, &(pmlock_options){.data_size = 8, .flags = PMLOCK_EMULATE_PMEM}, &pool));
	pmlock_participant *me = attach(pool, NULL);
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_unlock(me, 0));
	OK(pmlock_rdlock(me, 0, NULL));
	OK(pmlock_rdunlock(me, 0));
	long before = settle();
	for (int i = 0; i < 20; i++) {
		OK(i % 2 ? pmlock_trylock(me, 0, NULL) : pmlock_timedlock(me, 0, &(struct timespec){0}, NULL));
		OK(pmlock_data(pool, &data, NULL));
		OK(pmlock_protect(me, 0, data, 8));
		OK(pmlock_persist(pool, data, 8));
		OK(pmlock_cond_signal(me, 0));
		OK(pmlock_unlock(me, 0));
		OK(pmlock_rdlock(me, 0, NULL));
		OK(pmlock_rdunlock(me, 0));
		usleep(1000);
	}
	CHECK(over_others("voluntary_ctxt_switches:", &count) == before || !FRONT_FLUSHES);
	CHECK(count > 0);
	EXPECT(EPERM, pmlock_unlock(me, 0)); /* this enters Go */
	CHECK(settle() > before);
}
