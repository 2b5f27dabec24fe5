/* What an unlock says when the disk fails. A filter makes every msync of one thread fail. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "harness.h"

static void *unlock_on_a_bad_disk(void *me)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_msync, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EIO),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}));
	return (void *)(intptr_t)pmlock_unlock(me, 0);
}

/* A section that protects fails at the barrier before its commit. One that does not has only the barrier after. */
TEST(an_unlock_that_fails_says_whether_it_has_committed)
{
	pmlock_pool *pool;
	pmlock_pool_status *status;
	char *data;
	OK(pmlock_open(POOL, &(pmlock_options){.data_size = 8}, &pool));
	OK(pmlock_status(pool, &status));
	if (strcmp(status->medium, "file") != 0) {
		puts("not run: this directory is not on a disk");
		return;
	}
	OK(pmlock_data(pool, (void **)&data, NULL));
	for (int protects = 0; protects < 2; protects++) {
		pthread_t thread;
		pmlock_participant *me = attach(pool, NULL), *next = attach(pool, NULL);
		OK(pmlock_lock_protect(me, 0, &(pmlock_range){data, 1}, (size_t)protects, NULL));
		data[0]++;
		OK(pthread_create(&thread, NULL, unlock_on_a_bad_disk, me));
		EXPECT(protects ? EIO : EINPROGRESS, join_result(thread));
		EXPECT(protects ? EOWNERDEAD : 0, pmlock_lock(next, 0, NULL));
		CHECK(data[0] == 1);
		OK(pmlock_unlock(next, 0));
	}
}
