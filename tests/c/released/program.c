/* Usage: program POOL. Calls every function of the header that it is compiled against, and uses its structs. */
#include <assert.h>
#include <errno.h>
#include <pmlock.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#define SAME(a, b) (strcmp(a, b) == 0)

static const struct timespec past;
static pmlock_pool *pool;
static pmlock_participant *me, *other;
static pmlock_grant grant;
static long *data;

static void create(const char *path)
{
	pmlock_options options = {.slots = 5, .mutexes = 2, .data_size = 64, .mode = 0640,
	                          .flags = PMLOCK_EMULATE_PMEM | PMLOCK_STRICT_FIFO | PMLOCK_MUST_CREATE};
#if PMLOCK_VERSION_MINOR >= 2
	options.format_version = 2;
	options.journal_size = 8192;
#endif
	struct stat file;
	size_t size;
	assert(pmlock_persistence_parse("holder-only", &options.persistence) == 0);
	assert(pmlock_open(path, &options, &pool) == 0 && stat(path, &file) == 0 && (file.st_mode & 0777) == 0640);
	assert(pmlock_data(pool, (void **)&data, &size) == 0 && size == 64 && pmlock_persist(pool, data, size) == 0);
	assert(pmlock_attach(pool, "other", &other) == 0);
}

static void die_holding(void)
{
	assert(pmlock_attach(pool, "me", &me) == 0 && pmlock_lock(me, 1, &grant) == 0 && !grant.interrupted);
	assert(pmlock_trylock(other, 1, NULL) == EBUSY && strstr(pmlock_errormsg(), "\"me\"") != NULL);
	assert(pmlock_timedlock(other, 1, &past, NULL) == ETIMEDOUT);
	assert(pmlock_clocklock(other, 1, CLOCK_MONOTONIC, &past, NULL) == ETIMEDOUT);
	assert(pmlock_release(pool, 1) == EBUSY && pmlock_detach(me) == 0);
}

static void check_status(pmlock_pool_status *s)
{
	assert(s->slots == 5 && s->data_size == 64 && s->emulate_pmem && s->mutex_count == 2);
	assert(SAME(pmlock_persistence_name(s->persistence), "holder-only"));
	assert(s->attached_count == 1 && s->attached[0]->alive && SAME(s->attached[0]->name, "other"));
	const pmlock_mutex_status *m = s->mutexes[1];
	assert(m->index == 1 && m->sequence == grant.sequence && m->deepest_level == 1);
	assert(SAME(m->holder->name, "me") && !m->holder->alive && SAME(m->holder->path, "fast") && m->holder->level == 1);
#if PMLOCK_VERSION_MINOR >= 2
	assert(s->journal_size == 8192 && s->attaching_count == 0 && m->reader_count == 0 && s->attached[0]->pid > 0);
#endif
	pmlock_status_free(s);
}

static void come_back(void)
{
	unsigned mutex;
	size_t count;
	assert(pmlock_attach(pool, "me", &me) == 0 && pmlock_interrupted(me, &mutex, 1, &count) == 0 && mutex == 1);
	assert(pmlock_lock(me, 1, &grant) == EOWNERDEAD && grant.interrupted && SAME(grant.previous, "me"));
	assert(pmlock_abandon(me, 1) == 0 && pmlock_lock(other, 1, NULL) == EOWNERDEAD && pmlock_unlock(other, 1) == 0);
}

#if PMLOCK_VERSION_MINOR >= 2
static void use_the_second_release(const char *path)
{
	pmlock_pool *again;
	pmlock_participant *third;
	assert(pmlock_timedopen(path, NULL, &past, &again) == 0 && pmlock_upgrade(path, 0) == 0);
	assert(pmlock_clockopen(path, &(pmlock_options){.format_version = 2}, CLOCK_MONOTONIC, &past, &again) == 0);
	assert(pmlock_timedattach(again, "me", &past, &third) == ETIMEDOUT);
	assert(pmlock_clockattach(again, NULL, CLOCK_MONOTONIC, &past, &third) == 0);

	assert(pmlock_lock(me, 0, NULL) == 0 && pmlock_protect(me, 0, data, 8) == 0);
	data[0] = 1;
	assert(pmlock_rollback(me, 0) == 0 && data[0] == 0);
	assert(pmlock_lock(me, 0, NULL) == 0 && pmlock_protectv(me, 0, &(pmlock_range){data, 8}, 1) == 0);
	data[0] = 2;
	assert(pmlock_abandon(me, 0) == 0 && pmlock_lock(me, 0, &grant) == EOWNERDEAD && grant.rolled_back && data[0] == 0);

	assert(pmlock_cond_signal(me, 0) == 0 && pmlock_cond_broadcast(me, 0) == 0);
	assert(pmlock_cond_timedwait(me, 0, &past, NULL) == ETIMEDOUT && pmlock_cond_wait(me, 0, NULL) == EPERM);
	assert(pmlock_lock(me, 0, NULL) == 0 && pmlock_cond_clockwait(me, 0, CLOCK_MONOTONIC, &past, NULL) == ETIMEDOUT);

	assert(pmlock_rdlock(me, 0, NULL) == 0 && pmlock_tryrdlock(other, 0, NULL) == 0);
	assert(pmlock_timedrdlock(third, 0, &past, NULL) == 0 && pmlock_clockrdlock(third, 0, CLOCK_MONOTONIC, &past, NULL) == 0);
	assert(pmlock_rdunlock(me, 0) == 0 && pmlock_trylock(me, 0, NULL) == EBUSY);
}
#endif

int main(int argc, char **argv)
{
	pmlock_pool_status *status;
	assert(argc == 2 && pmlock_version()[0] != '\0');
	create(argv[1]);
	die_holding();
	assert(pmlock_status(pool, &status) == 0);
	check_status(status);
	assert(pmlock_inspect(argv[1], &status) == 0);
	check_status(status);
	come_back();
#if PMLOCK_VERSION_MINOR >= 2
	use_the_second_release(argv[1]);
#endif
	assert(pmlock_repair(argv[1], 0) == EBUSY && pmlock_close(pool) == 0 && pmlock_check(argv[1]) == 0);
}
