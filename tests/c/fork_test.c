/* First use, and children forked before it, after it and during it. */
#include "harness.h"

#include <sys/resource.h>

static void expect_refusal(pmlock_pool *pool, pmlock_participant *me)
{
	EXPECT(ENOSYS, pmlock_lock(me, 1, NULL));
	EXPECT(ENOSYS, pmlock_unlock(me, 0));
	EXPECT(ENOSYS, pmlock_detach(me));
	EXPECT(ENOSYS, pmlock_close(pool));
	EXPECT(ENOSYS, pmlock_open(POOL, NULL, &pool));
	EXPECT(ENOSYS, pmlock_check(POOL));
	SAYS("forked");
}

TEST(a_late_child_is_refused_and_harms_nothing)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, "parent");
	OK(pmlock_lock(me, 0, NULL));
	pid_t child = spawn();
	if (child == 0) {
		expect_refusal(pool, me);
		CHECK(signal(SIGSEGV, SIG_DFL) == SIG_DFL && signal(SIGBUS, SIG_DFL) == SIG_DFL);
		exit(0);
	}
	OK(reap(child));
	EXPECT(EBUSY, pmlock_release(pool, 0)); /* we are still alive */
	OK(pmlock_unlock(me, 0));
}

/* The static library starts before main, so the limit is set before an exec. */
TEST(the_limit_on_descriptors_stays_as_it_was)
{
	enum { LOW = 100 };
	struct rlimit files;
	OK(getrlimit(RLIMIT_NOFILE, &files));
	if (getenv("LIMIT_IS_SET") == NULL) {
		files.rlim_cur = LOW;
		OK(setrlimit(RLIMIT_NOFILE, &files));
		OK(setenv("LIMIT_IS_SET", "1", 1));
		OK(execl("/proc/self/exe", "case", __func__, (char *)NULL));
	}
	open_pool();
	OK(getrlimit(RLIMIT_NOFILE, &files));
	CHECK(files.rlim_cur == LOW);
}

#ifdef STATIC_LIBRARY

TEST(every_child_is_refused)
{
	pid_t child = spawn();
	if (child == 0) {
		expect_refusal(NULL, NULL);
		SAYS("link the shared one");
		exit(0);
	}
	OK(reap(child));
}

static int early_result = -1;

__attribute__((constructor)) static void call_before_main(void)
{
	early_result = pmlock_check("missing");
}

TEST(a_constructor_may_call)
{
	EXPECT(ENOENT, early_result);
}

#else

TEST(early_children_share_the_lock)
{
	enum { CHILDREN = 3, PASSAGES = 200 };
	EXPECT(EINVAL, pmlock_lock(NULL, 0, NULL)); /* this is no first use */
	void *counter;
	pid_t children[CHILDREN];
	for (int i = 0; i < CHILDREN; i++) {
		if ((children[i] = spawn()) != 0)
			continue;
		pmlock_pool *pool = open_pool();
		pmlock_participant *me = attach(pool, NULL);
		OK(pmlock_data(pool, &counter, NULL));
		for (int n = 0; n < PASSAGES; n++) {
			OK(pmlock_lock(me, 0, NULL));
			++*(int *)counter;
			OK(pmlock_unlock(me, 0));
		}
		exit(0);
	}
	for (int i = 0; i < CHILDREN; i++)
		OK(reap(children[i]));
	OK(pmlock_data(open_pool(), &counter, NULL));
	CHECK(*(int *)counter == CHILDREN * PASSAGES);
}

TEST(a_child_does_not_keep_its_parent_alive)
{
	int to_orphan[2], from_orphan[2];
	char byte = 0;
	OK(pipe(to_orphan));
	OK(pipe(from_orphan));
	pid_t parent = spawn();
	if (parent == 0) {
		OK(close(to_orphan[1]));
		OK(pmlock_lock(attach(open_pool(), "parent"), 0, NULL));
		if (fork() != 0)
			for (;;)
				pause();
		do /* the orphan echoes until the test ends */
			CHECK(write(from_orphan[1], &byte, 1) == 1);
		while (read(to_orphan[0], &byte, 1) == 1);
		_exit(0);
	}
	OK(close(from_orphan[1]));
	CHECK(read(from_orphan[0], &byte, 1) == 1);
	pmlock_pool *pool = open_pool();
	EXPECT(EBUSY, pmlock_release(pool, 0));
	OK(kill(parent, SIGKILL));
	EXPECT(-SIGKILL, reap(parent));

	EXPECT(EOWNERDEAD, pmlock_lock(attach(pool, "parent"), 0, NULL));
	OK(pmlock_close(pool));
	OK(pmlock_repair(POOL, 0)); /* nor does it count as having the pool open */
	CHECK(write(to_orphan[1], &byte, 1) == 1 && read(from_orphan[0], &byte, 1) == 1);
}

TEST(a_server_may_edit_its_environment_before_first_use)
{
	environ[0] = NULL; /* an old way to clear it */
	OK(setenv("PMEM_IS_PMEM_FORCE", "1", 1));
	pmlock_pool *pool;
	pmlock_pool_status *status;
	OK(pmlock_open(POOL, NULL, &pool));
	OK(pmlock_status(pool, &status));
	CHECK(status->emulate_pmem);
}

static _Atomic int opened;

static void *first_use(void *unused)
{
	open_pool();
	opened = 1;
	return unused;
}

TEST(a_fork_during_first_use_never_hangs)
{
	pthread_t thread;
	OK(pthread_create(&thread, NULL, first_use, NULL));
	while (!opened) {
		pid_t child = spawn();
		if (child == 0) {
			int result = pmlock_check("missing");
			_exit(result != ENOENT && result != ENOSYS);
		}
		OK(reap(child));
	}
	OK(pthread_join(thread, NULL));
}

#endif
