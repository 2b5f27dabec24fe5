/* Opening pools, their data, and looking at them. */
#include <fcntl.h>
#include <limits.h>
#include <stddef.h>
#include <sys/stat.h>

#include "harness.h"

/* Compiled programs depend on these offsets. */
_Static_assert(offsetof(pmlock_options, data_size) == 8 && offsetof(pmlock_options, flags) == 20 &&
               offsetof(pmlock_options, mode) == 32, "pmlock_options moved");
_Static_assert(offsetof(pmlock_grant, interrupted) == 8 && offsetof(pmlock_grant, previous) == 64,
               "pmlock_grant moved");
_Static_assert(offsetof(pmlock_participant_status, level) == 32 && offsetof(pmlock_mutex_status, deepest_level) == 56 &&
               offsetof(pmlock_pool_status, mutexes) == 88, "a status struct moved");

static void overwrite(off_t offset, int byte, size_t count)
{
	char bytes[count];
	memset(bytes, byte, count);
	int fd = open(POOL, O_WRONLY | O_CREAT, 0600);
	CHECK(pwrite(fd, bytes, count, offset) == (ssize_t)count);
	OK(close(fd));
}

static int try_open(const char *path, pmlock_options options)
{
	pmlock_pool *pool = (pmlock_pool *)&pool;
	int error = pmlock_open(path, &options, &pool);
	CHECK((pool == NULL) == (error != 0));
	return error;
}

TEST(options_reach_the_pool)
{
	pmlock_options options = {.slots = 5, .mutexes = 2, .data_size = 100, .mode = 0640,
	                          .persistence = PMLOCK_PERSISTENCE_HOLDER_ONLY,
	                          .flags = PMLOCK_EMULATE_PMEM | PMLOCK_STRICT_FIFO | PMLOCK_MUST_CREATE};
	OK(try_open(POOL, options));
	struct stat info;
	OK(stat(POOL, &info));
	CHECK((info.st_mode & 0777) == 0640);
	pmlock_pool_status *s;
	OK(pmlock_inspect(POOL, &s));
	CHECK(s->slots == 5 && s->mutex_count == 2 && s->data_size == 100 && s->size == (size_t)info.st_size);
	CHECK(s->persistence == PMLOCK_PERSISTENCE_HOLDER_ONLY && s->emulate_pmem && !s->survives_power_loss);
	CHECK(s->format_version >= 1 && s->levels >= 1 && s->attached_count == 0);
	CHECK(strcmp(s->medium, "file") == 0 || strcmp(s->medium, "memory") == 0);
	pmlock_status_free(s);
}

TEST(null_options_give_the_default_pool)
{
	pmlock_pool *pool;
	pmlock_pool_status *s;
	void *data = &pool;
	size_t size = 1;
	OK(pmlock_open(POOL, NULL, &pool));
	OK(pmlock_data(pool, &data, &size));
	CHECK(data == NULL && size == 0);
	OK(pmlock_persist(pool, data, size));
	OK(pmlock_status(pool, &s));
	CHECK(s->slots == 64 && s->mutex_count == 1);
	pmlock_status_free(s);
}

TEST(bad_options_create_nothing)
{
	const pmlock_options bad[] = {
		{.slots = PMLOCK_MAX_SLOTS + 1}, {.mutexes = UINT_MAX}, {.data_size = SIZE_MAX},
		{.persistence = (pmlock_persistence)-1}, {.flags = 0x10}, {.mode = 04600}, {.reserved[19] = 1},
		{.format_version = 99}, {.journal_size = SIZE_MAX}, {.format_version = 1},
		{.flags = PMLOCK_MUST_EXIST | PMLOCK_MUST_CREATE},
	};
	for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
		EXPECT(EINVAL, try_open(POOL, bad[i]));
	EXPECT(ENOENT, try_open(POOL, (pmlock_options){.flags = PMLOCK_MUST_EXIST}));
	EXPECT(ENOENT, pmlock_check(POOL));
}

TEST(each_bad_pool_has_its_own_error)
{
	const pmlock_options any = {0};
	EXPECT(EISDIR, try_open(".", any));
	OK(mkfifo("fifo", 0600));
	EXPECT(ENOTSUP, try_open("fifo", any));
	OK(pmlock_close(open_pool()));
	EXPECT(EEXIST, try_open(POOL, (pmlock_options){.flags = PMLOCK_MUST_CREATE}));
	EXPECT(EBADE, try_open(POOL, (pmlock_options){.slots = 9}));
	OK(truncate(POOL, 8192));
	EXPECT(ENODATA, try_open(POOL, any));
	overwrite(32, 'x', 8);
	EXPECT(EBADMSG, try_open(POOL, any));
	overwrite(0, 'x', 4096);
	EXPECT(EMEDIUMTYPE, try_open(POOL, any));
	SAYS(POOL);
}

TEST(a_long_message_keeps_its_cause)
{
	char path[3 * PATH_MAX] = {0};
	memset(path, 'p', sizeof path - 1);
	EXPECT(ENAMETOOLONG, pmlock_check(path));
	SAYS("too long");
}

TEST(data_is_shared_and_persist_is_bounded)
{
	pmlock_pool *pool = open_pool();
	void *data;
	size_t size;
	OK(pmlock_data(pool, &data, &size));
	CHECK(size == 4096 && (uintptr_t)data % 4096 == 0);
	char *text = strcpy(data, "kept");
	OK(pmlock_persist(pool, text, size));
	OK(pmlock_persist(pool, text + size - 1, 1));
	EXPECT(EINVAL, pmlock_persist(pool, text + 1, size));
	EXPECT(EINVAL, pmlock_persist(pool, text - 1, 2));
	EXPECT(EINVAL, pmlock_persist(pool, text + 1, SIZE_MAX));
	EXPECT(EINVAL, pmlock_persist(pool, NULL, 1));
	OK(pmlock_close(pool));
	OK(pmlock_data(open_pool(), &data, NULL));
	SAME(data, "kept");
}

TEST(names_and_slots_run_out)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, "a");
	EXPECT(EADDRINUSE, pmlock_attach(pool, "a", &me));
	CHECK(me == NULL);
	EXPECT(EINVAL, pmlock_attach(pool, "\xff", &me));
	for (int i = 1; i < 8; i++)
		attach(pool, NULL);
	EXPECT(EUSERS, pmlock_attach(pool, NULL, &me));
}

TEST(status_shows_holders_and_waiters)
{
	pmlock_pool *pool = open_pool();
	die_holding(pool, "gone", 2);
	pmlock_grant grant;
	OK(pmlock_lock(attach(pool, "holder"), 0, &grant));
	struct waiter waiter = {.me = attach(pool, "waiter")};
	start_waiter(pool, &waiter);
	pmlock_pool_status *s;
	OK(pmlock_status(pool, &s));
	OK(pmlock_close(pool));
	EXPECT(ECANCELED, join_waiter(&waiter));

	CHECK(s->attached_count == 2 && s->attached[0]->slot != s->attached[1]->slot);
	SAME(s->attached[1]->path, "");
	const pmlock_mutex_status *busy = s->mutexes[0], *idle = s->mutexes[1], *dead = s->mutexes[2];
	SAME(busy->holder->name, "holder");
	SAME(busy->holder->path, "fast");
	CHECK(busy->holder->alive && busy->holder->level == 1 && busy->deepest_level == 1);
	CHECK(busy->sequence == grant.sequence && !busy->interrupted && busy->waiter_count == 1);
	SAME(busy->waiters[0]->name, "waiter");
	CHECK(idle->index == 1 && idle->holder == NULL && idle->waiter_count == 0);
	CHECK(dead->interrupted && !dead->holder->alive);
	SAME(dead->previous, "gone");
	pmlock_status_free(s);
	pmlock_status_free(NULL);
}

TEST(repair_mends_what_check_finds)
{
	pmlock_pool *pool = open_pool();
	pmlock_pool_status *s;
	OK(pmlock_status(pool, &s));
	EXPECT(EBUSY, pmlock_repair(POOL, 0));
	OK(pmlock_close(pool));
	OK(pmlock_check(POOL));
	size_t before_journals = s->size - s->mutex_count * s->journal_size;
	overwrite((off_t)before_journals / 2, 0xee, before_journals / 4);
	pmlock_status_free(s);
	EXPECT(EUCLEAN, pmlock_check(POOL));
	EXPECT(EINVAL, pmlock_repair(POOL, 4));
	OK(pmlock_repair(POOL, PMLOCK_REPAIR_ADOPT_DEVICE));
	OK(pmlock_check(POOL));
}

TEST(text_functions)
{
	char version[32];
	sprintf(version, "%d.%d.%d", PMLOCK_VERSION_MAJOR, PMLOCK_VERSION_MINOR, PMLOCK_VERSION_PATCH);
	SAME(pmlock_version(), version);
	pmlock_persistence parsed;
	for (pmlock_persistence p = PMLOCK_PERSISTENCE_AUTO; p <= PMLOCK_PERSISTENCE_NONE; p++) {
		OK(pmlock_persistence_parse(pmlock_persistence_name(p), &parsed));
		CHECK(parsed == p);
	}
	SAME(pmlock_persistence_name(PMLOCK_PERSISTENCE_HOLDER_ONLY), "holder-only");
	CHECK(pmlock_persistence_name((pmlock_persistence)4) == NULL);
	EXPECT(EINVAL, pmlock_persistence_parse("always", &parsed));
	EXPECT(EINVAL, pmlock_persistence_parse(NULL, &parsed));
}
