/* Backups, resizing, and the counters in a status. */
#include <sys/stat.h>

#include "harness.h"

static pmlock_pool *pool;
static pmlock_participant *me;
static char *data;

static void begin(void)
{
	me = attach(pool = open_pool(), "me");
	OK(pmlock_data(pool, (void **)&data, NULL));
	OK(pmlock_lock(me, 0, NULL));
	data[0] = 1;
}

static void expect_pool(const char *path, pmlock_options sizes, char first)
{
	pmlock_pool *opened;
	char *bytes;
	sizes.flags = PMLOCK_MUST_EXIST;
	OK(pmlock_open(path, &sizes, &opened));
	OK(pmlock_data(opened, (void **)&bytes, NULL));
	OK(pmlock_trylock(attach(opened, NULL), 0, NULL));
	CHECK(bytes[0] == first);
}

static void *back_up(void *options)
{
	return (void *)(intptr_t)pmlock_backup(POOL, "copy", options);
}

static void await_backup(void)
{
	while (waiters(pool) == 0)
		usleep(200);
}

TEST(a_backup_waits_for_a_writer_and_may_be_larger)
{
	pthread_t thread;
	struct stat file;
	pmlock_options larger = {.slots = 9, .mutexes = 4, .data_size = 8192, .journal_size = 16384, .mode = 0640};
	begin();
	OK(pthread_create(&thread, NULL, back_up, &larger));
	await_backup();
	data[0] = 2;
	OK(pmlock_unlock(me, 0));
	OK(join_result(thread));
	expect_pool("copy", larger, 2);
	CHECK(stat("copy", &file) == 0 && (file.st_mode & 0777) == 0640);
	EXPECT(EEXIST, pmlock_backup(POOL, "copy", NULL));
}

static void do_nothing(int number)
{
	(void)number;
}

TEST(a_backup_that_ends_early_leaves_no_copy)
{
	pthread_t thread;
	begin();
	signal(SIGUSR1, do_nothing);
	OK(pthread_create(&thread, NULL, back_up, &(pmlock_options){.flags = PMLOCK_INTERRUPTIBLE}));
	await_backup();
	void *result;
	do
		pthread_kill(thread, SIGUSR1);
	while (usleep(1000), pthread_tryjoin_np(thread, &result) != 0);
	EXPECT(EINTR, (int)(intptr_t)result);
	struct timespec soon = in_ms(CLOCK_REALTIME, 20);
	EXPECT(ETIMEDOUT, pmlock_timedbackup(POOL, "copy", NULL, &soon));
	EXPECT(EINVAL, pmlock_clockbackup(POOL, "copy", NULL, CLOCK_MONOTONIC, NULL));
	EXPECT(EINVAL, pmlock_backup(POOL, NULL, NULL));
	EXPECT(EINVAL, pmlock_backup(POOL, "copy", &(pmlock_options){.slots = 1}));
	EXPECT(EINVAL, pmlock_backup(POOL, "copy", &(pmlock_options){.flags = PMLOCK_STRICT_FIFO}));
	EXPECT(ENOENT, pmlock_backup("missing", "copy", NULL));
	CHECK(access("copy", F_OK) != 0);
}

TEST(an_idle_pool_can_be_resized)
{
	begin();
	OK(pmlock_unlock(me, 0));
	EXPECT(EBUSY, pmlock_resize(POOL, 8192, 0));
	OK(pmlock_close(pool));
	EXPECT(EINVAL, pmlock_resize(POOL, 8, 0));
	EXPECT(EINVAL, pmlock_resize(POOL, SIZE_MAX, 0));
	OK(pmlock_resize(POOL, 8192, 32768));
	expect_pool(POOL, (pmlock_options){.data_size = 8192, .journal_size = 32768}, 1);
}

TEST(a_repair_that_accepts_loss_interrupts_every_mutex)
{
	OK(pmlock_close(open_pool()));
	OK(pmlock_repair(POOL, PMLOCK_REPAIR_ACCEPT_LOSS));
	EXPECT(EOWNERDEAD, pmlock_lock(attach(open_pool(), NULL), 2, NULL));
}

TEST(a_status_counts_waits_and_interruptions_and_dates_a_death)
{
	pmlock_pool_status *status;
	begin();
	OK(pmlock_abandon(me, 0));
	EXPECT(EOWNERDEAD, pmlock_lock(me, 0, NULL));
	OK(pmlock_detach(me));
	const time_t before = time(NULL);
	struct waiter waiter = {.me = attach(pool, NULL)};
	start_waiter(pool, &waiter);
	for (int64_t since = 0; since == 0; usleep(200)) {
		OK(pmlock_status(pool, &status));
		since = status->mutexes[0]->holder->dead_since_ns;
		CHECK(since == 0 || since / 1000000000 >= before - 1);
		pmlock_status_free(status);
	}
	OK(pmlock_release(pool, 0));
	EXPECT(EOWNERDEAD, join_waiter(&waiter));
	OK(pmlock_status(pool, &status));
	const pmlock_mutex_status *m = status->mutexes[0];
	CHECK(m->interruptions == 2 && m->takeovers == 1 && m->waits == 1 && m->wait_ns > 0);
	pmlock_status_free(status);
}
