/*
 * The mutexes on which this thread's latest condition wait failed. With pthreads it would still
 * hold them, so it may go on to unlock. If threads share the participant, that would end another's section.
 */
#include <stdlib.h>

#include "front.h"

static struct failed_wait *find(uintptr_t me, unsigned mutex)
{
	for (struct failed_wait *w = self.caller->failed_waits, *end = w + self.failed_waits; w < end; w++) {
		if (w->me == me && w->mutex == mutex)
			return w;
	}
	return NULL;
}

bool failed_wait_find(uintptr_t me, unsigned mutex, bool forget)
{
	struct failed_wait *w = find(me, mutex);
	if (w != NULL && forget)
		*w = self.caller->failed_waits[--self.failed_waits];
	return w != NULL;
}

void failed_wait_add(uintptr_t me, unsigned mutex)
{
	if (!caller_claim())
		return;
	struct caller *c = self.caller;
	for (unsigned i = self.failed_waits; i-- > 0;) {
		if (!attached(c->failed_waits[i].me))
			c->failed_waits[i] = c->failed_waits[--self.failed_waits];
	}
	if (self.failed_waits == c->failed_wait_room) {
		struct shield shield; /* a handler that forked inside realloc would hang */
		shield_raise(&shield);
		const unsigned room = 2 * c->failed_wait_room + 4;
		struct failed_wait *grown = realloc(c->failed_waits, room * sizeof *grown);
		if (grown != NULL)
			c->failed_waits = grown, c->failed_wait_room = room;
		shield_lower(&shield);
	}
	if (self.failed_waits < c->failed_wait_room)
		c->failed_waits[self.failed_waits++] = (struct failed_wait){me, mutex};
}

int refuse_after_failed_wait(unsigned mutex)
{
	return fail(EPERM, "mutex %u is not held: this thread's wait on its condition failed, and released it; "
	                   "lock it again first", mutex);
}
