/* A host that closes every descriptor, and opens files of its own in their place. */
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "harness.h"

enum { FILES = 40, OFFSET = 7 };

static void take_all_descriptors(void)
{
	closefrom(3);
	for (int fd = 3; fd < FILES; fd++)
		CHECK(open("own", O_RDWR | O_CREAT, 0600) == fd && lseek(fd, OFFSET, SEEK_SET) == OFFSET);
}

/* They are open, and nothing has moved, written to or locked them. */
static void expect_own_files_untouched(void)
{
	struct flock any = {.l_type = F_WRLCK};
	struct stat file;
	for (int fd = 3; fd < FILES; fd++)
		CHECK(lseek(fd, 0, SEEK_CUR) == OFFSET);
	int fresh = open("own", O_RDWR);
	CHECK(fcntl(fresh, F_OFD_GETLK, &any) == 0 && any.l_type == F_UNLCK && fstat(fresh, &file) == 0 && file.st_size == 0);
	OK(close(fresh));
}

static int try_from_a_child(void)
{
	pid_t child = spawn();
	if (child == 0) {
		pmlock_pool *pool;
		expect_own_files_untouched();
		OK(pmlock_open(POOL, NULL, &pool));
		pmlock_participant *me = attach(pool, NULL);
		int result = pmlock_trylock(me, 0, NULL);
		pmlock_unlock(me, 0);
		_exit(result);
	}
	return reap(child);
}

static void hold_through_closefrom(unsigned flags)
{
	pmlock_pool *pool, *again;
	pmlock_participant *late;
	pmlock_pool_status *status;
	OK(pmlock_open(POOL, &(pmlock_options){.mutexes = 2, .flags = flags}, &pool));
	pmlock_participant *me = attach(pool, NULL), *other = attach(pool, NULL);
	OK(pmlock_lock(me, 0, NULL));
	take_all_descriptors();
	EXPECT(EBUSY, try_from_a_child());
	EXPECT(EBADF, pmlock_trylock(other, 0, NULL));
	SAYS("closefrom");
	EXPECT(EBADF, pmlock_attach(pool, NULL, &late));
	EXPECT(EBADF, pmlock_status(pool, &status));
	for (int n = 0; n < 20000; n++) /* Go collects garbage, and sets timers */
		pmlock_unlock(me, 99);
	EXPECT(EBUSY, try_from_a_child());
	OK(pmlock_unlock(me, 0));
	OK(try_from_a_child());
	OK(pmlock_lock(me, 0, NULL));
	expect_own_files_untouched();

	closefrom(3); /* a new pool's descriptors must not pass for the lost ones */
	OK(pmlock_open(POOL, NULL, &again));
	late = attach(again, NULL);
	EXPECT(EBUSY, pmlock_trylock(late, 0, NULL));
	int own[FILES];
	for (int i = 0; i < FILES; i++)
		own[i] = open("own", O_RDWR);
	OK(pmlock_close(pool));
	EXPECT(EOWNERDEAD, pmlock_trylock(late, 0, NULL));
	for (int i = 0; i < FILES; i++)
		OK(close(own[i]));
	OK(pmlock_close(again));
	OK(pmlock_repair(POOL, 0)); /* nothing keeps it open */
	OK(unlink(POOL));
}

TEST(a_holder_outlives_closefrom_and_leaves_the_hosts_files_alone)
{
	hold_through_closefrom(PMLOCK_EMULATE_PMEM);
	hold_through_closefrom(0);
}

/* It is taken from each thread's stack, those that keep locks on an overlay too. */
_Thread_local char large_storage[300 << 10];

TEST(a_holder_on_an_overlay_outlives_closefrom)
{
	if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
	    mkdir("layers", 0700) != 0 || mount("none", "layers", "tmpfs", 0, NULL) != 0 || chdir("layers") != 0 ||
	    mkdir("lower", 0700) != 0 || mkdir("upper", 0700) != 0 || mkdir("work", 0700) != 0 ||
	    mount("none", "lower", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work") != 0) {
		puts("not run: no overlay can be mounted");
		return;
	}
	OK(chdir("lower"));
	hold_through_closefrom(PMLOCK_EMULATE_PMEM);
	open_pool();
	pthread_exit(NULL); /* the threads that keep its locks do not keep the process */
}
