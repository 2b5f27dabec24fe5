/* How the static library gets its Go part: linked in. */
#include "front.h"

int load(const struct backend **go, const struct runtime **found)
{
	*go = &pmlock_backend;
	*found = &pmlock_runtime;
	return 0;
}
