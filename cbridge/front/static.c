/*
 * How the static library gets its Go part: linked in, and started before main.
 * The build gives the Go runtime's constructor priority 103, between these two and
 * ahead of the program's own.
 */
#include <errno.h>
#include <stdbool.h>

#include "front.h"

const char fork_advice[] = "the static library starts before main, so link the shared one, or exec in the child";

static bool constructed;

__attribute__((constructor(102))) static void before_go(void)
{
	signals_shield();
}

__attribute__((constructor(104))) static void after_go(void)
{
	signals_restore();
	constructed = true;
	runtime_start(); /* on failure, the first call tries again and reports it */
}

int load(const struct backend **go)
{
	if (!constructed)
		return fail(ELIBACC, "pmlock has not started yet; give the calling constructor a priority above 104");
	*go = &pmlock_backend;
	return 0;
}
