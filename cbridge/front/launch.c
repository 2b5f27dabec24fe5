/*
 * Running the Go runtime's constructor.
 *
 * It expects argv, the environment and the auxiliary vector one after another, as
 * exec left them. A program that has since cleared its environment in place would
 * crash it, and setenv would go unseen. So it gets a fresh copy.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <unistd.h>

#include "front.h"

static const unsigned long auxiliary[] = {
	AT_PAGESZ, AT_RANDOM, AT_SECURE, AT_SYSINFO_EHDR, AT_HWCAP, AT_HWCAP2,
};

#define AUXILIARY (sizeof auxiliary / sizeof *auxiliary)

/* The runtime keeps pointing into it. Volatile, so that leak checkers see it kept. */
static char **volatile vector;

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

int launch(const struct backend *go, go_constructor constructor)
{
	size_t variables = 0, text_size = 0;
	for (; environ != NULL && environ[variables] != NULL; variables++)
		text_size += strlen(environ[variables]) + 1;
	size_t words = 2 + (variables + 1) + 2 * (AUXILIARY + 1);
	char **next = vector = calloc(1, words * sizeof *vector + text_size);
	if (next == NULL)
		return fail(ENOMEM, "no memory to start pmlock; free some and try again");

	char *text = (char *)(next + words);
	*next++ = program_invocation_name;
	*next++ = NULL;
	for (size_t i = 0; i < variables; i++) {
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

	struct rlimit files;
	int known = getrlimit(RLIMIT_NOFILE, &files) == 0;
	signals_shield();
	constructor(1, vector);
	signals_restore();
	go->await_start();
	if (known)
		restore_file_limit(&files);
	return 0;
}
