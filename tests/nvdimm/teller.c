/*
 * A C program for the emulated machine. It keeps two accounts that add up to 0 in
 * a pool's data area, and forces nothing about persistence.
 *
 *   teller POOL NAME work N   make N transfers, and describe the first grant
 *   teller POOL NAME stall    make half a transfer, and stay inside
 *   teller POOL NAME try      make one transfer, or give up after a second
 *   teller POOL NAME count    print how many transfers have finished
 *   teller POOL NAME idle     stay attached until SIGTERM, then close
 */
#define _POSIX_C_SOURCE 200809L
#include <errno.h>
#include <inttypes.h>
#include <pmlock.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { AMOUNT = 7 };

struct accounts {
	int64_t checking, savings;
};

struct books {
	struct accounts now, undo;
	int64_t undo_valid;
};

static pmlock_pool *pool;
static pmlock_participant *me;
static struct books *books;

static void must(int result)
{
	if (result != 0) {
		fprintf(stderr, "teller: %s\n", pmlock_errormsg());
		exit(1);
	}
}

static void put(int64_t *word, int64_t value)
{
	*word = value;
	must(pmlock_persist(pool, word, sizeof *word));
}

static int64_t imbalance(void)
{
	return books->now.checking + books->now.savings;
}

/* Locks, repairs and audits. deadline may be NULL. */
static void enter(const struct timespec *deadline, int describe)
{
	pmlock_grant grant;
	int result = deadline ? pmlock_timedlock(me, 0, deadline, &grant) : pmlock_lock(me, 0, &grant);
	if (result != EOWNERDEAD)
		must(result);
	if (describe)
		printf("sequence=%" PRIu64 " interrupted=%d previous=%s imbalance=%" PRId64 "\n",
		       grant.sequence, grant.interrupted, grant.previous, imbalance());
	if (grant.interrupted && books->undo_valid) {
		put(&books->now.checking, books->undo.checking);
		put(&books->now.savings, books->undo.savings);
		put(&books->undo_valid, 0);
	}
	if (imbalance() != 0 || books->undo_valid) {
		fputs("teller: entered in the middle of a transfer\n", stderr);
		exit(1);
	}
}

static void withdraw(void)
{
	put(&books->undo.checking, books->now.checking);
	put(&books->undo.savings, books->now.savings);
	put(&books->undo_valid, 1);
	put(&books->now.checking, books->now.checking - AMOUNT);
}

static void transfer(const struct timespec *deadline, int describe)
{
	enter(deadline, describe);
	withdraw();
	put(&books->now.savings, books->now.savings + AMOUNT);
	put(&books->undo_valid, 0);
	must(pmlock_unlock(me, 0));
}

static int usage(void)
{
	fputs("usage: teller POOL NAME {work N | stall | try | count | idle}\n", stderr);
	return 2;
}

int main(int argc, char **argv)
{
	if (argc < 4)
		return usage();
	const char *command = argv[3];

	sigset_t term;
	sigemptyset(&term);
	sigaddset(&term, SIGTERM);
	sigprocmask(SIG_BLOCK, &term, NULL);

	void *data;
	must(pmlock_open(argv[1], &(pmlock_options){.data_size = 4096}, &pool));
	must(pmlock_data(pool, &data, NULL));
	must(pmlock_attach(pool, argv[2], &me));
	books = data;

	if (strcmp(command, "work") == 0 && argc == 5) {
		for (int i = 0; i < atoi(argv[4]); i++)
			transfer(NULL, i == 0);
	} else if (strcmp(command, "stall") == 0) {
		enter(NULL, 0);
		withdraw();
		puts("halfway");
		fflush(stdout);
		for (;;)
			pause();
	} else if (strcmp(command, "try") == 0) {
		struct timespec deadline;
		clock_gettime(CLOCK_REALTIME, &deadline);
		deadline.tv_sec++;
		transfer(&deadline, 1);
	} else if (strcmp(command, "count") == 0) {
		enter(NULL, 0);
		printf("%" PRId64 "\n", books->now.savings / AMOUNT);
		must(pmlock_unlock(me, 0));
	} else if (strcmp(command, "idle") == 0) {
		int received;
		sigwait(&term, &received);
	} else {
		return usage();
	}
	must(pmlock_close(pool));
	return 0;
}
