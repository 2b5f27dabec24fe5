/* pmlock_protect and its kin. The front takes a section's first 16 ranges, and Go the rest. */
#include "harness.h"

enum { SIZE = 4096 };

static pmlock_pool *pool;
static unsigned char *data;

static pmlock_participant *begin(pmlock_options options)
{
	options.data_size = SIZE;
	options.flags |= PMLOCK_EMULATE_PMEM;
	OK(pmlock_open(POOL, &options, &pool));
	OK(pmlock_data(pool, (void **)&data, NULL));
	return attach(pool, "me");
}

/* Changes some bytes, after protecting them in one call or in many. */
static void scribble(pmlock_participant *me, unsigned *seed)
{
	for (int calls = 1 + rand_r(seed) % 6; calls > 0; calls--) {
		pmlock_range ranges[8];
		size_t count = (size_t)rand_r(seed) % 9;
		for (size_t i = 0; i < count; i++) {
			size_t size = (size_t)rand_r(seed) % 100;
			ranges[i] = (pmlock_range){data + (size_t)rand_r(seed) % (SIZE / 8 - size) + SIZE / 8 * 7 * (i % 2), size};
		}
		OK(count == 1 ? pmlock_protect(me, 0, ranges[0].start, ranges[0].size) : pmlock_protectv(me, 0, ranges, count));
		for (size_t i = 0; i < count; i++)
			memset((void *)ranges[i].start, rand_r(seed), ranges[i].size);
		if (rand_r(seed) % 8 == 0)
			EXPECT(EBUSY, pmlock_trylock(me, 0, NULL)); /* Go takes the section over */
	}
}

TEST(a_section_is_kept_or_put_back_as_a_whole)
{
	enum { COMMIT, ROLL_BACK, ABANDON, DIE, ENDS };
	pmlock_participant *me = begin((pmlock_options){0});
	unsigned char committed[SIZE] = {0};
	unsigned seed = 1;
	for (int round = 0, interrupted = 0; round < 1000; round++) {
		pmlock_grant grant;
		EXPECT(interrupted ? EOWNERDEAD : 0, pmlock_lock(me, 0, &grant));
		CHECK(memcmp(data, committed, SIZE) == 0 && grant.rolled_back == interrupted);
		OK(pmlock_protect(me, 0, data + SIZE - 1, 1));
		scribble(me, &seed);
		switch (rand_r(&seed) % ENDS) {
		case COMMIT:
			memcpy(committed, data, SIZE);
			OK(pmlock_unlock(me, 0));
			interrupted = 0;
			break;
		case ROLL_BACK:
			OK(pmlock_rollback(me, 0));
			CHECK(memcmp(data, committed, SIZE) == 0);
			break;
		case ABANDON:
			OK(pmlock_abandon(me, 0));
			interrupted = 1;
			break;
		case DIE:
			OK(pmlock_detach(me));
			me = attach(pool, "me");
			interrupted = 1;
		}
	}
	OK(pmlock_check(POOL));
}

TEST(a_protect_that_is_refused_changes_nothing)
{
	pmlock_participant *me = begin((pmlock_options){.journal_size = 64});
	EXPECT(EPERM, pmlock_protect(me, 0, data, 8));
	EXPECT(EPERM, pmlock_rollback(me, 0));
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_protect(me, 0, NULL, 0));
	OK(pmlock_protectv(me, 0, NULL, 0));
	EXPECT(EINVAL, pmlock_protectv(me, 0, NULL, 1));
	EXPECT(EINVAL, pmlock_protectv(me, 0, &(pmlock_range){data, 1}, SIZE_MAX));
	EXPECT(EINVAL, pmlock_protect(me, 0, data - 1, 2));
	EXPECT(EINVAL, pmlock_protect(me, 0, data + 1, SIZE_MAX));
	EXPECT(EINVAL, pmlock_protectv(me, 0, (pmlock_range[]){{data, 8}, {(void *)1, 1}}, 2));
	SAYS("range 2 of 2");
	EXPECT(ENOBUFS, pmlock_protectv(me, 0, (pmlock_range[]){{data, 8}, {data + 64, 64}}, 2));
	SAYS("journal size above 64");
	OK(pmlock_protect(me, 0, data + 64, 64));
	EXPECT(ENOBUFS, pmlock_protect(me, 0, data, 1));
	data[0] = data[64] = 1;
	OK(pmlock_abandon(me, 0));
	EXPECT(EOWNERDEAD, pmlock_lock(me, 0, NULL));
	SAYS("put back");
	CHECK(data[0] == 1 && data[64] == 0);
}

static void expect_format(unsigned version, size_t journal_size)
{
	pmlock_pool_status *status;
	OK(pmlock_inspect(POOL, &status));
	CHECK(status->format_version == version && status->journal_size == journal_size);
	pmlock_status_free(status);
}

static void unpack_old_pool(void)
{
	OK(system("gzip -dc '" TESTDATA "/v1-none-idle.pool.gz' >" POOL));
	expect_format(1, 0);
}

TEST(an_old_pool_gets_journals_at_its_upgrade_or_its_first_open)
{
	unpack_old_pool();
	EXPECT(EINVAL, pmlock_upgrade(POOL, SIZE_MAX));
	OK(pmlock_upgrade(POOL, 8192));
	expect_format(3, 8192);

	unpack_old_pool();
	OK(pmlock_open(POOL, NULL, &pool));
	expect_format(3, 4096);
	OK(pmlock_data(pool, (void **)&data, NULL));
	pmlock_participant *me = attach(pool, NULL);
	const int before = data[0];
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_protect(me, 0, data, 8));
	data[0]++;
	OK(pmlock_rollback(me, 0));
	CHECK(data[0] == before);
}
