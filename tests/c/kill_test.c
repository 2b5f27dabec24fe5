/* C and Go processes on one mutex, killed at random. gopeer/work.go is the twin of work(). */
#include "harness.h"

enum { WORKERS = 4, KILLS = 100, REENTRIES = 3, VIOLATION = 3 };

struct ledger {
	_Atomic uint64_t inside; /* the worker in the critical section, or 0 */
	_Atomic uint64_t sequence;
};

/* Reports its first passage on standard output: 'r' for a re-entry, else '.'. */
static void work(const char *name, unsigned mutex)
{
	uint64_t id = strtoull(name, NULL, 10);
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, name);
	void *data;
	OK(pmlock_data(pool, &data, NULL));
	struct ledger *ledger = data;
	for (int first = 1;; first = 0) {
		pmlock_grant grant;
		int result = pmlock_lock(me, mutex, &grant);
		EXPECT(grant.interrupted ? EOWNERDEAD : 0, result);
		uint64_t inside = ledger->inside;
		if (grant.interrupted ? !first || strcmp(grant.previous, name) != 0 || (inside != 0 && inside != id)
		                      : inside != 0 || grant.sequence <= ledger->sequence)
			_exit(VIOLATION);
		ledger->inside = id;
		ledger->sequence = grant.sequence;
		if (first)
			CHECK(write(STDOUT_FILENO, grant.interrupted ? "r" : ".", 1) == 1);
		usleep(100);
		if (ledger->inside != id)
			_exit(VIOLATION);
		ledger->inside = 0;
		OK(pmlock_unlock(me, mutex));
	}
}

/*
 * The twin of transfer in gopeer/work.go. With no pause, most kills land in a passage.
 * It repairs nothing: the accounts must add up whenever anybody looks.
 */
static void transfer(const char *name)
{
	enum { ACCOUNTS = 4, STRIDE = 8 };
	pmlock_pool *pool = open_pool();
	pmlock_participant *me = attach(pool, name);
	void *data;
	OK(pmlock_data(pool, &data, NULL));
	volatile int64_t *accounts = data;
	for (unsigned n = 0;; n++) {
		int reads = n % 3 == 2;
		int result = reads ? pmlock_rdlock(me, 0, NULL) : pmlock_lock(me, 0, NULL);
		CHECK(result == 0 || result == EOWNERDEAD);
		int64_t sum = 0;
		for (int i = 0; i < ACCOUNTS; i++)
			sum += accounts[i * STRIDE];
		if (sum != 0)
			_exit(VIOLATION);
		if (n == 0)
			CHECK(write(STDOUT_FILENO, result != 0 ? "r" : ".", 1) == 1);
		if (reads) {
			OK(pmlock_rdunlock(me, 0));
			continue;
		}
		volatile int64_t *from = accounts + n % ACCOUNTS * STRIDE, *to = accounts + (n + 1) % ACCOUNTS * STRIDE;
		OK(pmlock_protect(me, 0, (void *)from, sizeof *from));
		*from -= n;
		OK(pmlock_protect(me, 0, (void *)to, sizeof *to));
		*to += n;
		OK(pmlock_unlock(me, 0));
	}
}

static pid_t workers[WORKERS];
static int reentries[2]; /* of C and of Go */

/* Odd workers are Go, whose job is a mutex to work on, or "transfer". Returns once the worker has entered, or has ended. */
static void start(int worker, const char *job)
{
	char name[] = {(char)('1' + worker), 0}, report = 0;
	int ends[2];
	OK(pipe(ends));
	if ((workers[worker] = spawn()) == 0) {
		CHECK(dup2(ends[1], STDOUT_FILENO) >= 0);
		if (worker % 2 == 0)
			strcmp(job, "transfer") == 0 ? transfer(name) : work(name, 0);
		OK(execl(GOPEER, "gopeer", POOL, name, job, (char *)NULL));
	}
	OK(close(ends[1]));
	CHECK(read(ends[0], &report, 1) >= 0);
	OK(close(ends[0]));
	reentries[worker % 2] += report == 'r';
}

static int stop(int worker)
{
	OK(kill(workers[worker], SIGKILL));
	return reap(workers[worker]);
}

static void kill_at_random(const char *job)
{
	unsigned seed = 1;
	for (int worker = 0; worker < WORKERS; worker++)
		start(worker, job);
	for (int kills = 0; kills < KILLS || reentries[0] < REENTRIES || reentries[1] < REENTRIES; kills++) {
		usleep(rand_r(&seed) % 1000);
		int victim = rand_r(&seed) % WORKERS;
		EXPECT(-SIGKILL, stop(victim));
		start(victim, job);
	}
	for (int worker = 0; worker < WORKERS; worker++)
		EXPECT(-SIGKILL, stop(worker));
	OK(pmlock_check(POOL));
}

TEST(c_and_go_exclude_each_other_under_sigkill)
{
	kill_at_random("0");
}

TEST(c_and_go_keep_transfers_whole_under_sigkill)
{
	kill_at_random("transfer");
}

TEST(the_workers_notice_if_they_do_not_share_a_mutex)
{
	start(0, "1");
	start(1, "1");
	int status;
	CHECK(wait(&status) > 0 && WIFEXITED(status));
	EXPECT(VIOLATION, WEXITSTATUS(status));
}
