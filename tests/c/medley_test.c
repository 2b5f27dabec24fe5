/*
 * Threads that share participants make every kind of call at random, among signals,
 * until their handles end under them. SEED and ROUNDS in the environment give a longer search.
 */
#include <sched.h>
#include <stdbool.h>

#include "harness.h"

enum { PARTICIPANTS = 3, MUTEXES = 2, PLAYERS = 8, LAPS = 40 };

static struct {
	_Atomic int writers, readers;
	uint64_t commits;
} books[MUTEXES];

static uint64_t *counters; /* in the pool, one for each mutex */

/* An end comes between sections, but at any point of a call. It keeps new sections empty. */
static _Atomic bool ending;
static _Atomic int inside;

static bool interruptible;

struct player {
	pmlock_participant *me;
	unsigned seed;
	bool patient; /* it waits for signals with no deadline, so the others must send them */
	_Atomic int laps;
	pthread_t thread;
};

static int roll(struct player *p, int sides)
{
	return rand_r(&p->seed) % sides;
}

static struct timespec soon(struct player *p)
{
	return in_ms(CLOCK_REALTIME, roll(p, 2));
}

/* Whether a call worked. It may fail with its excuse, or once the end has come. */
static bool worked(int result, int excuse)
{
	if (result == 0 || result == EOWNERDEAD)
		return true;
	if (interruptible && result == EINTR)
		return false;
	if (!ending || (result != EINVAL && result != ECANCELED))
		EXPECT(excuse, result);
	return false;
}

/* The three ways to ask for a mutex in one mode. */
struct mode {
	int (*try)(pmlock_participant *, unsigned, pmlock_grant *);
	int (*timed)(pmlock_participant *, unsigned, const struct timespec *, pmlock_grant *);
	int (*wait)(pmlock_participant *, unsigned, pmlock_grant *);
};

static const struct mode exclusive = {pmlock_trylock, pmlock_timedlock, pmlock_lock};
static const struct mode shared = {pmlock_tryrdlock, pmlock_timedrdlock, pmlock_rdlock};

static bool ask(struct player *p, unsigned mutex, const struct mode *mode, struct timespec deadline)
{
	switch (roll(p, 4)) {
	case 0:
		return worked(mode->try(p->me, mutex, NULL), EBUSY);
	case 1:
		return worked(mode->timed(p->me, mutex, &deadline, NULL), ETIMEDOUT);
	default:
		return worked(mode->wait(p->me, mutex, NULL), 0);
	}
}

static void linger(struct player *p)
{
	if (roll(p, 4) == 0)
		sched_yield();
}

static void write_and_leave(struct player *p, unsigned mutex)
{
	int (*end)(pmlock_participant *, unsigned) = pmlock_unlock;
	CHECK(books[mutex].writers++ == 0 && books[mutex].readers == 0);
	CHECK(counters[mutex] == books[mutex].commits);
	OK(pmlock_protect(p->me, mutex, &counters[mutex], sizeof *counters));
	counters[mutex]++;
	linger(p);
	if (roll(p, 2) == 0)
		OK(pmlock_cond_signal(p->me, mutex));
	if (roll(p, 8) == 0)
		end = roll(p, 2) == 0 ? pmlock_abandon : pmlock_rollback;
	books[mutex].commits += end == pmlock_unlock;
	books[mutex].writers--;
	OK(end(p->me, mutex));
}

static void write_once(struct player *p, unsigned mutex)
{
	struct timespec deadline = soon(p);
	bool held = ask(p, mutex, &exclusive, deadline);
	if (held && roll(p, 8) == 0)
		held = p->patient ? worked(pmlock_cond_wait(p->me, mutex, NULL), 0)
		                  : worked(pmlock_cond_timedwait(p->me, mutex, &deadline, NULL), ETIMEDOUT);
	if (!held)
		return;
	inside++;
	bool late = ending;
	if (!late)
		write_and_leave(p, mutex);
	inside--;
	if (late)
		worked(pmlock_unlock(p->me, mutex), 0);
}

static void read_once(struct player *p, unsigned mutex)
{
	if (!ask(p, mutex, &shared, soon(p)))
		return;
	inside++;
	if (!ending) {
		books[mutex].readers++;
		linger(p);
		CHECK(books[mutex].writers == 0 && counters[mutex] == books[mutex].commits);
		books[mutex].readers--;
	}
	inside--;
	worked(pmlock_rdunlock(p->me, mutex), 0);
}

static void *play(void *argument)
{
	struct player *p = argument;
	/* It stops at a stale handle, and not at the flag, so that the end meets its calls. */
	for (size_t count; pmlock_interrupted(p->me, (unsigned[MUTEXES]){0}, MUTEXES, &count) == 0; p->laps++)
		(roll(p, 3) == 0 ? read_once : write_once)(p, (unsigned)roll(p, MUTEXES));
	return NULL;
}

static void play_round(unsigned seed)
{
	pmlock_options options = {.slots = 8, .mutexes = MUTEXES, .data_size = 4096, .flags = PMLOCK_EMULATE_PMEM};
	if (seed % 4 == 3)
		options.flags |= PMLOCK_STRICT_FIFO;
	if ((interruptible = seed % 5 == 4))
		options.flags |= PMLOCK_INTERRUPTIBLE;
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &options, &pool));
	OK(pmlock_data(pool, (void **)&counters, NULL));
	pmlock_participant *team[PARTICIPANTS];
	for (int i = 0; i < PARTICIPANTS; i++)
		team[i] = attach(pool, NULL);

	struct player players[PLAYERS];
	ending = false;
	for (unsigned i = 0; i < PLAYERS; i++) {
		players[i] = (struct player){.me = team[i % (1 + seed % PARTICIPANTS)], .seed = seed * PLAYERS + i};
		players[i].patient = i % 2 == 1;
		OK(pthread_create(&players[i].thread, NULL, play, &players[i]));
	}
	for (int i = 0; i < PLAYERS; i++) {
		for (unsigned looks = 1; players[i].laps < LAPS; looks++, sched_yield()) {
			if (looks % 64 == 0)
				OK(pthread_kill(players[looks / 64 % PLAYERS].thread, SIGUSR1));
		}
	}
	for (ending = true; inside != 0;)
		sched_yield();
	for (int i = 0; i < PARTICIPANTS && seed % 2 == 0; i++)
		OK(pmlock_detach(team[i]));
	OK(pmlock_close(pool));
	for (int i = 0; i < PLAYERS; i++)
		OK(pthread_join(players[i].thread, NULL));
	OK(pmlock_check(POOL));
}

static unsigned setting(const char *name, unsigned usual)
{
	return getenv(name) != NULL ? (unsigned)atol(getenv(name)) : usual;
}

static void do_nothing(int number)
{
	(void)number;
}

TEST(a_medley_of_calls_keeps_the_books_and_never_hangs)
{
	const unsigned first = setting("SEED", 0), rounds = setting("ROUNDS", 24);
	OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL));
	for (unsigned round = 0; round < rounds; round++)
		play_round(first + round);
}
