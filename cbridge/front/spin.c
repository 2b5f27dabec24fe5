/* The short waits that are not worth a call into Go. spin.go in package wait has the reasons. */
#include <sched.h>
#include <time.h>

#include "passage.h"
#include "spin.h"

#define DOOR_CLAIMED UINT64_C(0x800)

enum { MOST_YIELDS = 4, PATIENCE_NS = 500000, SLOW_YIELD_NS = 1000000, YIELD_PENALTY = 256 };
enum { COLLISION_GAP_NS = 3000, BACK_OFF_NS = 30000 };

static _Atomic int yield_debt;
static _Thread_local int64_t last_collision INITIAL_EXEC;

static int64_t now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * INT64_C(1000000000) + t.tv_nsec;
}

void note_collision(void)
{
	int64_t time = now();
	if (time - last_collision < COLLISION_GAP_NS) {
		for (const int64_t end = time + BACK_OFF_NS; time < end; time = now())
			relax();
	}
	last_collision = time;
}

static enum spin_result { STILL_HELD, RELEASED, RETAKEN } run_of_polls(const uint64_t *shared)
{
	const uint64_t sequence = load_word(shared + SEQUENCE);
	for (int poll = 0; poll < POLLS; poll++) {
		for (int i = 0; i < PAUSES; i++)
			relax();
		if (load_word(shared + SEQUENCE) != sequence)
			return RETAKEN;
		if (load_word(shared + TAIL) == 0)
			return RELEASED;
	}
	return STILL_HELD;
}

/* wait.site.spinOnArrival */
bool spin(const struct loan *loan)
{
	const uint64_t *shared = loan->shared;
	if (loan->strict)
		return false;
	if (yield_debt > 0)
		yield_debt--;
	int64_t waited = 0;
	for (int yields = 0; (load_word(shared + DOOR) & DOOR_CLAIMED) == 0; yields++) {
		const enum spin_result result = run_of_polls(shared);
		if (result != STILL_HELD || yields == MOST_YIELDS || waited >= PATIENCE_NS || yield_debt > YIELD_PENALTY)
			return result == RELEASED;
		const int64_t before = now();
		sched_yield();
		waited += now() - before;
		if (waited >= SLOW_YIELD_NS)
			yield_debt += YIELD_PENALTY;
		if (load_word(shared + TAIL) == 0)
			return true;
	}
	return false;
}
