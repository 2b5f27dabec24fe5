/*
 * What calling from C adds to an uncontended lock and unlock. C and a Go process
 * take turns on one mutex, in short rounds so that both meet the same noise.
 */
#include <fcntl.h>
#include <pmlock.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { ROUNDS = 2001, PAIRS = 1000 };

static char path[] = "/tmp/pmlock-bench-XXXXXX";

static void require(int ok, const char *what)
{
	if (!ok) {
		fprintf(stderr, "pmlock-c-bench: %s failed. %s\n", what, pmlock_errormsg());
		unlink(path);
		exit(1);
	}
}

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1e9 + t.tv_nsec;
}

static double time_c(pmlock_participant *me)
{
	pmlock_grant grant;
	double start = now();
	for (int i = 0; i < PAIRS; i++)
		require(pmlock_lock(me, 0, &grant) == 0 && pmlock_unlock(me, 0) == 0, "locking");
	return (now() - start) / PAIRS;
}

static FILE *to_go, *from_go;

static void start_go(void)
{
	int input[2], output[2];
	require(pipe2(input, O_CLOEXEC) == 0 && pipe2(output, O_CLOEXEC) == 0, "pipe");
	pid_t child = fork();
	require(child >= 0, "fork");
	if (child == 0) {
		dup2(input[0], STDIN_FILENO);
		dup2(output[1], STDOUT_FILENO);
		execl(GOPEER, "gopeer", "time", path, (char *)NULL);
		_exit(127);
	}
	close(output[1]);
	to_go = fdopen(input[1], "w");
	from_go = fdopen(output[0], "r");
	require(to_go != NULL && from_go != NULL, "fdopen");
}

static double time_go(void)
{
	double ns;
	fprintf(to_go, "%d\n", PAIRS);
	require(fflush(to_go) == 0 && fscanf(from_go, "%lf", &ns) == 1, "running " GOPEER);
	return ns;
}

static int by_value(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;
	return (x > y) - (x < y);
}

static void print_row(const char *name, double *ns)
{
	qsort(ns, ROUNDS, sizeof *ns, by_value);
	printf("%-8s %8.0f %8.0f to %.0f\n", name, ns[ROUNDS / 2], ns[ROUNDS / 4], ns[3 * ROUNDS / 4]);
}

int main(void)
{
	pmlock_options options = {.persistence = PMLOCK_PERSISTENCE_NONE, .flags = PMLOCK_EMULATE_PMEM};
	pmlock_pool *pool;
	pmlock_participant *me;
	require(close(mkstemp(path)) == 0, "creating a file in /tmp");
	require(pmlock_open(path, &options, &pool) == 0 && pmlock_attach(pool, "c", &me) == 0, "opening");
	start_go();
	time_go(); /* both warm up, and then have the pool open */
	time_c(me);
	unlink(path);

	double go[ROUNDS], c[ROUNDS], extra[ROUNDS];
	for (int i = 0; i < ROUNDS; i++) {
		go[i] = time_go();
		c[i] = time_c(me);
		extra[i] = c[i] - go[i];
	}
	fclose(to_go);
	wait(NULL);

	printf("ns per lock and unlock; %d rounds of %d; emulated persistent memory, persistence none\n", ROUNDS, PAIRS);
	printf("%-8s %8s   %s\n", "", "median", "middle half");
	print_row("Go", go);
	print_row("C", c);
	print_row("C - Go", extra);
	return pmlock_close(pool) != 0;
}
