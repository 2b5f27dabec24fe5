/*
 * A libpmem program that keeps its data in a mapping of its own. pmlock cannot put that
 * back, so the program keeps an undo record, and applies it when a lock returns EOWNERDEAD.
 *
 * Usage: transfer POOL DATA NAME COUNT
 * Build: cc transfer.c $(pkg-config --cflags --libs pmlock libpmem)
 *
 * Keep POOL on the same medium as DATA. If power loss took the pool and left the data,
 * nobody would be told to repair.
 */
#include <errno.h>
#include <inttypes.h>
#include <libpmem.h>
#include <pmlock.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { ACCOUNTS = 64 };

/* All zeros is a valid state, so a new file needs no first writer. */
struct bank {
	int64_t balance[ACCOUNTS]; /* they add up to 0 */
	uint64_t transfers;
	struct {
		uint64_t from, to, transfers;
		int64_t from_balance, to_balance;
	} undo;
	uint64_t undo_valid; /* 8 aligned bytes, which persist as one */
};

static int is_pmem;

/* Exiting with the mutex held counts as dying, so the next holder repairs. */
static void fail(const char *why)
{
	fprintf(stderr, "transfer: %s\n", why);
	exit(1);
}

static void check(int error)
{
	if (error != 0)
		fail(pmlock_errormsg());
}

static void persist(const void *start, size_t size)
{
	if (is_pmem)
		pmem_persist(start, size);
	else if (pmem_msync(start, size) != 0)
		fail(pmem_errormsg());
}

static struct bank *map_bank(const char *path)
{
	struct stat file; /* PMEM_FILE_CREATE would cut another file to our size */
	if (stat(path, &file) == 0 && file.st_size != 0 && file.st_size != sizeof(struct bank))
		fail("DATA is some other file; name a new one");
	struct bank *bank = pmem_map_file(path, sizeof *bank, PMEM_FILE_CREATE, 0600, NULL, &is_pmem);
	if (bank == NULL)
		fail(pmem_errormsg());
	return bank;
}

static void set_undo_valid(struct bank *bank, uint64_t valid)
{
	bank->undo_valid = valid;
	persist(&bank->undo_valid, sizeof bank->undo_valid);
}

static void set_balance(struct bank *bank, uint64_t account, int64_t balance)
{
	bank->balance[account % ACCOUNTS] = balance;
	persist(&bank->balance[account % ACCOUNTS], sizeof balance);
}

static void set_transfers(struct bank *bank, uint64_t transfers)
{
	bank->transfers = transfers;
	persist(&bank->transfers, sizeof transfers);
}

static void transfer(struct bank *bank, unsigned from, unsigned to, int64_t amount)
{
	bank->undo.from = from;
	bank->undo.to = to;
	bank->undo.transfers = bank->transfers;
	bank->undo.from_balance = bank->balance[from];
	bank->undo.to_balance = bank->balance[to];
	persist(&bank->undo, sizeof bank->undo); /* whole, before it counts */
	set_undo_valid(bank, 1);

	set_balance(bank, from, bank->balance[from] - amount);
	set_balance(bank, to, bank->balance[to] + amount);
	set_transfers(bank, bank->transfers + 1);
	set_undo_valid(bank, 0); /* the commit */
}

/* It may itself be killed, so it must be safe to run again from the start. */
static void repair(struct bank *bank)
{
	/* The dead holder's last store may be visible, and not yet durable. */
	persist(&bank->undo_valid, sizeof bank->undo_valid);
	if (!bank->undo_valid)
		return;
	set_balance(bank, bank->undo.from, bank->undo.from_balance);
	set_balance(bank, bank->undo.to, bank->undo.to_balance);
	set_transfers(bank, bank->undo.transfers);
	set_undo_valid(bank, 0);
}

static void enter(pmlock_participant *me, struct bank *bank)
{
	pmlock_grant grant;
	int error = pmlock_lock(me, 0, &grant);
	if (error != EOWNERDEAD) {
		check(error);
		return;
	}
	printf("repairing after \"%s\"\n", grant.previous);
	repair(bank); /* every grant is EOWNERDEAD until one is unlocked */
}

int main(int argc, char **argv)
{
	char *end = "";
	long count = argc == 5 ? strtol(argv[4], &end, 10) : -1;
	if (count < 0 || *end != '\0')
		fail("usage: transfer POOL DATA NAME COUNT");
	struct bank *bank = map_bank(argv[2]);
	pmlock_pool *pool;
	pmlock_participant *me;
	check(pmlock_open(argv[1], NULL, &pool)); /* it has the lock, and no data */
	check(pmlock_attach(pool, argv[3], &me));

	for (; count > 0; count--) {
		enter(me, bank);
		transfer(bank, bank->transfers % ACCOUNTS, (bank->transfers * 7 + 13) % ACCOUNTS, 10);
		check(pmlock_unlock(me, 0)); /* only once the change is durable */
	}

	enter(me, bank);
	int64_t total = 0;
	for (int account = 0; account < ACCOUNTS; account++)
		total += bank->balance[account];
	printf("%" PRIu64 " transfers, total %" PRId64 "\n", bank->transfers, total);
	check(pmlock_unlock(me, 0));

	check(pmlock_close(pool));
	pmem_unmap(bank, sizeof *bank);
	return total != 0;
}
