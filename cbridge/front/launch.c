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
#include <unistd.h>

#include "front.h"

static const unsigned long auxiliary[] = {
	AT_PAGESZ, AT_RANDOM, AT_SECURE, AT_SYSINFO_EHDR, AT_HWCAP, AT_HWCAP2,
};

#define AUXILIARY (sizeof auxiliary / sizeof *auxiliary)

/* The runtime keeps pointing into it. Volatile, so that leak checkers see it kept. */
static char **volatile vector;

int launch(go_constructor constructor)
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

	signals_shield();
	constructor(1, vector);
	signals_restore();
	return 0;
}
