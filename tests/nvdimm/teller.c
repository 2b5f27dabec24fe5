/*
 * A C program for the emulated machine. It keeps two accounts that add up to 0 in
 * a pool's data area. It has no repair code, and forces nothing about persistence.
 *
 *   teller POOL NAME work N   make N transfers, and describe the first grant
 *   teller POOL NAME stall    make half a transfer, and stay inside
 *   teller POOL NAME try      make one transfer, or give up after a second
 *   teller POOL NAME count    print how many transfers have finished
 *   teller POOL NAME peek     print the imbalance, without the lock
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

struct books {
	_Alignas(64) int64_t checking;
	_Alignas(64) int64_t savings;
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

static int64_t imbalance(void)
{
	return books->checking + books->savings;
}

/* Locks and audits. deadline may be NULL. */
static void enter(const struct timespec *deadline, int describe)
{
	pmlock_grant grant;
	int result = deadline ? pmlock_timedlock(me, 0, deadline, &grant) : pmlock_lock(me, 0, &grant);
	if (result != EOWNERDEAD)
		must(result);
	if (describe)
		printf("sequence=%" PRIu64 " interrupted=%d rolled_back=%d previous=%s imbalance=%" PRId64 "\n",
		       grant.sequence, grant.interrupted, grant.rolled_back, grant.previous, imbalance());
	if (imbalance() != 0) {
		fputs("teller: entered in the middle of a transfer\n", stderr);
		exit(1);
	}
}

static void withdraw(void)
{
	const pmlock_range both[] = {{&books->checking, sizeof(int64_t)}, {&books->savings, sizeof(int64_t)}};
	must(pmlock_protectv(me, 0, both, 2));
	books->checking -= AMOUNT;
}

static void transfer(const struct timespec *deadline, int describe)
{
	enter(deadline, describe);
	withdraw();
	books->savings += AMOUNT;
	must(pmlock_unlock(me, 0));
}

static int usage(void)
{
	fputs("usage: teller POOL NAME {work N | stall | try | count | peek | idle}\n", stderr);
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
	int opened = pmlock_open(argv[1], &(pmlock_options){.data_size = 4096}, &pool);
	must(opened == EBADE ? pmlock_open(argv[1], NULL, &pool) : opened); /* it has been resized */
	must(pmlock_data(pool, &data, NULL));
	must(pmlock_attach(pool, argv[2], &me));
	books = data;

	if (strcmp(command, "work") == 0 && argc == 5) {
		for (int i = 0; i < atoi(argv[4]); i++)
			transfer(NULL, i == 0);
	} else if (strcmp(command, "stall") == 0) {
		enter(NULL, 0);
		withdraw();
		/* Or the machine's death could undo it, and leave the journal nothing to do. */
		must(pmlock_persist(pool, books, sizeof *books));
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
		printf("%" PRId64 "\n", books->savings / AMOUNT);
		must(pmlock_unlock(me, 0));
	} else if (strcmp(command, "peek") == 0) {
		printf("%" PRId64 "\n", imbalance());
	} else if (strcmp(command, "idle") == 0) {
		int received;
		sigwait(&term, &received);
	} else {
		return usage();
	}
	must(pmlock_close(pool));
	return 0;
}
