// An anchor keeps an open file description, and so its locks, while the program closes
// descriptors that are not its own. It ends with the process or at exec, and a forked child
// does not get it.

#include <stddef.h>

struct anchor {
	void *mapping; // or NULL
	size_t size;
	struct keeper *keeper; // or NULL
};

// At the limit on both memory and threads, the description goes without.
struct anchor anchor_make(int fd);
void anchor_free(struct anchor);
