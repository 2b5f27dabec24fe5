/* First use, and children forked before it, after it and during it. */
#include "harness.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/resource.h>
#include <sys/stat.h>

static void expect_refusal(pmlock_pool *pool, pmlock_participant *me)
{
	void *data;
	EXPECT(ENOSYS, pmlock_lock(me, 1, NULL));
	EXPECT(ENOSYS, pmlock_unlock(me, 0));
	EXPECT(ENOSYS, pmlock_detach(me));
	EXPECT(ENOSYS, pmlock_data(pool, &data, NULL));
	EXPECT(ENOSYS, pmlock_close(pool));
	SAYS("forked");
	EXPECT(EINVAL, pmlock_lock(NULL, 0, NULL));
}

TEST(a_late_child_cannot_use_its_parents_handles_and_harms_nothing)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, "parent");
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_lock(me, 1, NULL));
	OK(pmlock_unlock(me, 1));
	pid_t child = spawn();
	if (child == 0) {
		expect_refusal(pool, me);
		CHECK(signal(SIGSEGV, SIG_DFL) == SIG_DFL && signal(SIGBUS, SIG_DFL) == SIG_DFL);
		pmlock_pool *own = open_pool();
		pmlock_participant *other = attach(own, "child");
		EXPECT(EBUSY, pmlock_trylock(other, 0, NULL));
		SAYS("\"parent\", which is alive");
		OK(pmlock_lock(other, 1, NULL));
		expect_refusal(pool, me);
		OK(pmlock_unlock(other, 1));
		OK(pmlock_close(own));
		exit(0);
	}
	OK(reap(child));
	EXPECT(EBUSY, pmlock_release(pool, 0)); /* we are still alive */
	OK(pmlock_unlock(me, 0));
	OK(pmlock_lock(me, 1, NULL));
}

enum { THREADS = 3, ROUNDS = 50 };

/* Failing makes garbage, so that the collector runs too. */
static void *add_up(void *pool)
{
	void *counter;
	pmlock_participant *me = attach(pool, NULL);
	OK(pmlock_data(pool, &counter, NULL));
	for (int n = 0; n < ROUNDS; n++) {
		OK(pmlock_lock(me, 0, NULL));
		++*(int *)counter;
		OK(pmlock_unlock(me, 0));
		for (int i = 0; i < 100; i++)
			EXPECT(EINVAL, pmlock_unlock(me, 99));
	}
	OK(pmlock_detach(me));
	return NULL;
}

/* Each generation forks while its threads are at work. */
static void descend(int generations)
{
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &(pmlock_options){.data_size = 8, .flags = PMLOCK_EMULATE_PMEM}, &pool));
	pthread_t threads[THREADS];
	for (int i = 0; i < THREADS; i++)
		OK(pthread_create(&threads[i], NULL, add_up, pool));
	pid_t child = generations > 1 ? spawn() : -1;
	if (child == 0) {
		descend(generations - 1);
		_exit(0);
	}
	for (int i = 0; i < THREADS; i++)
		OK(pthread_join(threads[i], NULL));
	if (child > 0)
		OK(reap(child));
}

/* The limit is less than three runtimes would take, if they added up. */
TEST(children_of_children_share_the_lock)
{
	enum { GENERATIONS = 12 };
	OK(setrlimit(RLIMIT_AS, &(struct rlimit){3ul << 30, 3ul << 30}));
	mallopt(M_ARENA_MAX, 2);
	descend(GENERATIONS);
	pmlock_pool *pool;
	void *counter;
	OK(pmlock_open(POOL, NULL, &pool));
	OK(pmlock_data(pool, &counter, NULL));
	CHECK(*(int *)counter == GENERATIONS * THREADS * ROUNDS);
}

static pthread_t forker;
static int work_is_done;

static void exit_with_work_done(void)
{
	_exit(work_is_done ? 42 : 1);
}

static void *work_alone(void *unused)
{
	OK(pthread_join(forker, NULL));
	pmlock_pool *pool = open_pool();
	OK(pmlock_lock(attach(pool, NULL), 0, NULL));
	usleep(250000); /* the library looks at its threads meanwhile */
	work_is_done = 1;
	return unused;
}

TEST(a_process_whose_main_thread_has_exited_ends_with_its_last_thread)
{
	pmlock_participant *me = attach(open_pool(), NULL);
	for (int used_before = 0; used_before < 2; used_before++) {
		pid_t child = spawn();
		if (child == 0) {
			pthread_t thread;
			if (used_before)
				OK(pmlock_close(open_pool()));
			forker = pthread_self();
			OK(atexit(exit_with_work_done));
			OK(pthread_create(&thread, NULL, work_alone, NULL));
			pthread_exit(NULL);
		}
		EXPECT(42, reap(child));
		EXPECT(EOWNERDEAD, pmlock_trylock(me, 0, NULL));
		OK(pmlock_unlock(me, 0));
	}
}

static void *outlive_forker(void *unused)
{
	OK(pmlock_lock(attach(open_pool(), NULL), 0, NULL));
	OK(pthread_join(forker, NULL));
	OK(pmlock_check(POOL));
	_exit(0);
	return unused;
}

static void *use_and_fork(void *child)
{
	pthread_t heir;
	attach(open_pool(), NULL);
	forker = pthread_self();
	if ((*(pid_t *)child = fork()) == 0)
		OK(pthread_create(&heir, NULL, outlive_forker, NULL));
	return NULL;
}

/* In the parent, the end of that thread runs a destructor of Go's. */
TEST(the_thread_that_forked_may_end_in_the_child)
{
	pthread_t thread;
	pid_t child;
	OK(pthread_create(&thread, NULL, use_and_fork, &child));
	OK(pthread_join(thread, NULL));
	OK(reap(child));
}

TEST(a_daemon_may_close_all_descriptors_after_its_fork)
{
	OK(pmlock_lock(attach(open_pool(), NULL), 0, NULL));
	pid_t child = spawn();
	if (child == 0) {
		closefrom(0);
		pmlock_participant *me = attach(open_pool(), NULL);
		CHECK(open("/dev/null", O_RDWR) == 0 && dup(0) == 1 && dup(0) == 2);
		struct timespec soon = in_ms(CLOCK_REALTIME, 5);
		EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &soon, NULL));
		_exit(0);
	}
	OK(reap(child));
}

TEST(the_limit_on_descriptors_stays_as_it_was)
{
	enum { LOW = 100 };
	struct rlimit files;
	OK(getrlimit(RLIMIT_NOFILE, &files));
	files.rlim_cur = LOW;
	OK(setrlimit(RLIMIT_NOFILE, &files));
	open_pool();
	OK(getrlimit(RLIMIT_NOFILE, &files));
	CHECK(files.rlim_cur == LOW);
}

static int early_result = -1;

__attribute__((constructor)) static void call_before_main(int argc, char **argv)
{
	if (argc == 2 && strcmp(argv[1], "a_constructor_may_call") == 0)
		early_result = pmlock_check("missing");
}

TEST(a_constructor_may_call)
{
	EXPECT(ENOENT, early_result);
}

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

TEST(a_fork_during_first_use_gives_a_child_that_works)
{
	pthread_t thread;
	OK(pthread_create(&thread, NULL, first_use, NULL));
	while (!opened) {
		pid_t child = spawn();
		if (child == 0) {
			EXPECT(ENOENT, pmlock_check("missing"));
			_exit(0);
		}
		OK(reap(child));
	}
	OK(pthread_join(thread, NULL));
}

static pmlock_pool *late_pool;

static void *hold_a_mutex(void *unused)
{
	OK(pmlock_lock(attach(late_pool = open_pool(), NULL), 0, NULL));
	return unused;
}

static void use_in_another_thread(void)
{
	pthread_t thread;
	OK(pthread_create(&thread, NULL, hold_a_mutex, NULL));
	OK(pthread_join(thread, NULL));
}

/* libc does not run a fork handler that was added after the fork began. */
TEST(a_fork_that_began_before_first_use_keeps_no_descriptor)
{
	OK(pthread_atfork(use_in_another_thread, NULL, NULL));
	pid_t child = spawn();
	if (child == 0) {
		int kept = 0;
		struct stat pool, file;
		OK(stat(POOL, &pool));
		for (int fd = 0; fd < 100; fd++)
			kept += fstat(fd, &file) == 0 && file.st_dev == pool.st_dev && file.st_ino == pool.st_ino;
		_exit(kept);
	}
	OK(reap(child));
	EXPECT(EBUSY, pmlock_release(late_pool, 0));
}
