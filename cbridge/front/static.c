/* How the static library gets its Go part: linked in, and started before main. */
#include "front.h"

const char fork_advice[] = "the static library starts before main, so link the shared one, or exec in the child";

__attribute__((constructor)) static void start_before_main(void)
{
	runtime_start(); /* on failure, the first call tries again and reports it */
}

int load(const struct backend **go, go_constructor *constructor)
{
	*go = &pmlock_backend;
	*constructor = pmlock_go_constructor;
	return 0;
}
