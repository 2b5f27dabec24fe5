/* Adds one to a counter that processes share. Usage: counter POOL NAME */
#include <errno.h>
#include <pmlock.h>
#include <stdio.h>
#include <stdlib.h>

static void check(int error)
{
	if (error != 0) {
		fprintf(stderr, "counter: %s\n", pmlock_errormsg());
		exit(1);
	}
}

int main(int argc, char **argv)
{
	if (argc != 3) {
		fputs("usage: counter POOL NAME\n", stderr);
		return 2;
	}
	pmlock_options options = {.data_size = 4096};
	pmlock_pool *pool;
	pmlock_participant *me;
	pmlock_grant grant;
	void *data;
	check(pmlock_open(argv[1], &options, &pool)); /* created if missing */
	check(pmlock_attach(pool, argv[2], &me));     /* a stable name finds its slot again */
	check(pmlock_data(pool, &data, NULL));
	unsigned long *counter = data;

	int error = pmlock_lock(me, 0, &grant);
	if (error == EOWNERDEAD) /* granted, with what it had protected put back */
		printf("\"%s\" did not finish\n", grant.previous);
	else
		check(error);
	check(pmlock_protect(me, 0, counter, sizeof *counter)); /* before changing it */
	unsigned long count = ++*counter;
	check(pmlock_unlock(me, 0)); /* commits */
	printf("%lu\n", count);

	check(pmlock_close(pool));
}
