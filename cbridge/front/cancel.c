/*
 * Ending other threads' requests for a mutex. A thread shows its request in its caller record,
 * as the participant's handle with a state in place of the index:
 *
 *   0 --request_begin--> ASKING --requests_cancel--> CANCELLED
 *   ^-------------request_end--'-------------------------'
 *
 * Nothing here takes a lock, so pmlock_cancel is safe in a signal handler.
 */
#include "futex.h"

enum { ASKING = 1, CANCELLED };

/* A thread may be just about to sleep when it is woken, so the wake-up is repeated. */
enum { REPEAT_NS = 100000, REPEATS = 100 };

int refuse_detached(void)
{
	return fail_with(ECANCELED, "the participant was detached, or its pool closed, during the call; attach again");
}

int request_begin(uintptr_t me)
{
	if (!caller_claim())
		return fail_with(ENOMEM, NO_MEMORY_FOR_THREAD);
	self.caller->request = tagged(me, ASKING); /* pairs with the store that begins a detach */
	if (attached(me))
		return 0;
	request_end();
	return refuse_detached();
}

void request_end(void)
{
	atomic_store_explicit(&self.caller->request, 0, memory_order_release);
}

bool request_is_cancelled(const struct caller *caller)
{
	return (caller->request & HANDLE_INDEX) == CANCELLED;
}

static void mark_cancelled(uintptr_t me)
{
	for (struct caller *caller = NULL; (caller = caller_next(caller)) != NULL;) {
		uint64_t asking = tagged(me, ASKING);
		if (caller->request == asking)
			atomic_compare_exchange_strong(&caller->request, &asking, tagged(me, CANCELLED));
	}
}

/* Wakes the cancelled. Returns whether any other thread is left, or with only_asleep any that sleeps. */
static bool wake_cancelled(uintptr_t me, bool only_asleep)
{
	bool any = false;
	for (struct caller *caller = NULL; (caller = caller_next(caller)) != NULL;) {
		if (caller->request != tagged(me, CANCELLED))
			continue;
		uint32_t *word = caller->sleeps_on;
		if (word != NULL)
			futex_wake(word);
		any |= caller != self.caller && (word != NULL || !only_asleep);
	}
	return any;
}

/* A sleeper that misses every wake-up sees the mark when it next looks; see waiting.c. */
void requests_cancel(uintptr_t me)
{
	mark_cancelled(me);
	for (int round = 0; wake_cancelled(me, true) && round < REPEATS; round++)
		sleep_ns(REPEAT_NS);
}

void requests_finish(uintptr_t me)
{
	mark_cancelled(me);
	while (wake_cancelled(me, false))
		sleep_ns(REPEAT_NS);
}
