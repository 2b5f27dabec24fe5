/* Starting the Go runtime, once all that it will take has been found. */
#include <errno.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <unistd.h>

#include "runtime.h"

/*
 * Go has a thread for each processor, a monitor, a maker of threads and a poller. It also
 * asks for a new one when another has passed its processor on and not yet gone to sleep.
 */
enum { THREADS = FIRST_PROCESSORS + 3 + IN_PASSING };

/* The build keeps the loader from running it. */
extern void (*const go_constructor)(int argc, char **argv);

#define TEXT(number) #number
#define PROCESSORS(number) "GOMAXPROCS=" TEXT(number)

static const unsigned long auxiliary[] = {
	AT_PAGESZ, AT_RANDOM, AT_SECURE, AT_SYSINFO_EHDR, AT_HWCAP, AT_HWCAP2,
};

#define AUXILIARY (sizeof auxiliary / sizeof *auxiliary)

/* The runtime keeps pointing into it. Volatile, so that leak checkers see it kept. */
static char **volatile vector;

/*
 * These are meant for Go programs that share the host's environment. Here they could let
 * the heap outgrow its room, or bring back preemption by signal; and Go aborts at a bad one.
 */
static bool tunes_go(const char *variable)
{
	static const char *const names[] = {"GODEBUG=", "GOGC=", "GOMEMLIMIT="};
	for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
		if (strncmp(variable, names[i], strlen(names[i])) == 0)
			return true;
	}
	return false;
}

/*
 * Go's constructor expects argv, the environment and the auxiliary vector one after
 * another, as exec left them. A program that has since cleared its environment in
 * place would crash it, and setenv would go unseen. So it gets a fresh copy.
 */
static bool copy_environment(void)
{
	size_t variables = 0, text_size = 0;
	for (; environ != NULL && environ[variables] != NULL; variables++)
		text_size += strlen(environ[variables]) + 1;
	size_t words = 2 + (variables + 2) + 2 * (AUXILIARY + 1);
	free(vector);
	char **next = vector = calloc(1, words * sizeof *vector + text_size);
	if (next == NULL)
		return false;

	char *text = (char *)(next + words);
	*next++ = program_invocation_name;
	*next++ = NULL;
	*next++ = PROCESSORS(FIRST_PROCESSORS); /* Go reads the first of a name */
	for (size_t i = 0; i < variables; i++) {
		if (tunes_go(environ[i]))
			continue;
		*next++ = text;
		text = stpcpy(text, environ[i]) + 1;
	}
	*next++ = NULL;
	for (size_t i = 0; i < AUXILIARY; i++) {
		unsigned long value = getauxval(auxiliary[i]);
		if (value != 0) {
			*next++ = (char *)auxiliary[i];
			*next++ = (char *)value;
		}
	}
	return true;
}

/*
 * Go raises the soft limit on descriptors to one below the hard limit. A program
 * that uses select counts on the low one, and so may those that it executes.
 */
static void restore_file_limit(const struct rlimit *host)
{
	struct rlimit now;
	if (getrlimit(RLIMIT_NOFILE, &now) == 0 && now.rlim_max == host->rlim_max && now.rlim_cur == now.rlim_max - 1)
		setrlimit(RLIMIT_NOFILE, host);
}

__attribute__((format(printf, 3, 4))) static int refuse(message *out, int error, const char *format, ...)
{
	va_list args;
	va_start(args, format);
	vsnprintf(out->text, sizeof out->text, format, args);
	va_end(args);
	return error;
}

static int provide(message *out)
{
	if (!image_reset() || !copy_environment() || !memory_reserve())
		return refuse(out, ENOMEM, "pmlock cannot start without %d MiB of address space, %d MiB of it writable; "
		              "raise ulimit -v and ulimit -d, and after mlockall ulimit -l", ADDRESS_SPACE_MIB, WRITABLE_MIB);
	for (int i = 0; i < THREADS; i++) {
		int error = threads_add();
		if (error != 0)
			return refuse(out, error, "pmlock cannot start without %d threads, and got %d; raise ulimit -u or the "
			              "cgroup's pids.max, or ulimit -v for their stacks", THREADS, i);
	}
	if (!signals_confine())
		return refuse(out, ELIBACC, "pmlock was built with a Go whose table of signals it does not know; "
		              "build it with the Go release in go.mod");
	return 0;
}

static sem_t started;

void announce_start(void)
{
	sem_post(&started);
}

int runtime_start(message *out)
{
	int error = provide(out);
	if (error == 0) {
		struct rlimit files;
		bool known = getrlimit(RLIMIT_NOFILE, &files) == 0;
		sem_init(&started, 0, 0);
		go_constructor(1, vector);
		while (sem_wait(&started) != 0) /* a call into Go would wait too, but changes the signal mask */
			continue;
		if (known)
			restore_file_limit(&files);
		last_thread_after_start();
	} else {
		threads_dismiss();
	}
	memory_release(error == 0);
	return error;
}

void runtime_after_fork(void)
{
	forks_in_child();
	image_after_fork();
	memory_after_fork();
	threads_after_fork();
}
