// The loop in C. Run in loop.go is its twin: change both or neither.
#include <errno.h>

#include "loop.h"

// The clock of package tick.
static inline int64_t now(void) {
#ifdef __x86_64__
	__builtin_ia32_lfence();
	return (int64_t)__builtin_ia32_rdtsc();
#else
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
#endif
}

static inline void spend(int64_t period) {
	if (period > 0) {
		for (int64_t end = now() + period; now() < end;)
			continue;
	} else if (period < 0) {
		struct timespec left = {-period / 1000000000, -period % 1000000000};
		while (nanosleep(&left, &left) != 0 && errno == EINTR)
			continue;
	}
}

static inline void record(loop_tally *tally, uint64_t wait) {
	int shift = 63 - __builtin_clzll(wait | 1 << LOOP_BITS) - LOOP_BITS;
	tally->waits[(shift << LOOP_BITS) + (wait >> shift)]++;
	if (wait > tally->worst)
		tally->worst = wait;
}

// Inlined into each peer, so that the loop adds no indirect calls.
static inline __attribute__((always_inline)) int
passages(loop_peer *p, loop_pass pass, loop_tally *tally,
	 int (*lock)(loop_peer *), int (*unlock)(loop_peer *)) {
	volatile uint64_t *counter = &p->arena->counter;
	for (unsigned n = 0;; n++) {
		int64_t asked = pass.timed ? now() : 0;
		int err = lock(p);
		if (err != 0)
			return err;
		int64_t granted = pass.timed ? now() : 0;
		uint32_t phase = __atomic_load_n(&p->arena->phase, __ATOMIC_ACQUIRE);
		uint64_t count = *counter;
		spend(pass.section);
		*counter = count + 1;
		if ((err = unlock(p)) != 0)
			return err;
		tally->passages[phase]++;
		if (pass.timed && phase != LOOP_WARM_UP)
			record(tally, granted > asked ? granted - asked : 0);
		if (phase == LOOP_STOP)
			return 0;
		if (pass.pauses != NULL)
			spend(pass.pauses[n % LOOP_PAUSES]);
	}
}

// LOOP(x) defines x_run from x_lock and x_unlock, and x_use, which gives a handle all three.
#define LOOP(x)                                                           \
	static int x##_run(loop_peer *p, loop_pass pass, loop_tally *t) { \
		return passages(p, pass, t, x##_lock, x##_unlock);        \
	}                                                                 \
	static void x##_use(loop_peer *p) {                               \
		p->run = x##_run;                                         \
		p->lock = x##_lock;                                       \
		p->unlock = x##_unlock;                                   \
	}
