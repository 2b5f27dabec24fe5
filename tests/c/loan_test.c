/*
 * What Go lends to the front, and races over it. A thread that enters Go first blocks
 * its signals, so this pthread_sigmask sees that. One in the front is stopped by a fault.
 */
#include <semaphore.h>
#include <sys/mman.h>

#include "harness.h"

static _Thread_local int mask_changes;
static _Thread_local struct call *to_be_stopped;

/* A call on a thread of its own. */
struct call {
	int (*run)(void *);
	void *argument;
	pthread_t thread;
	sem_t stopped, resumed;
};

static void stop_here(void)
{
	struct call *call = to_be_stopped;
	if (call != NULL) {
		to_be_stopped = NULL;
		OK(sem_post(&call->stopped));
		OK(sem_wait(&call->resumed));
	}
}

int pthread_sigmask(int how, const sigset_t *set, sigset_t *old)
{
	if (how == SIG_SETMASK) {
		mask_changes++;
		stop_here();
	}
	return sigprocmask(how, set, old) == 0 ? 0 : errno;
}

static void on_fault(int number)
{
	CHECK(number == SIGSEGV && to_be_stopped != NULL);
	stop_here();
}

static void *make_call(void *argument)
{
	struct call *call = to_be_stopped = argument;
	return (void *)(intptr_t)call->run(call->argument);
}

static char *data;

static void protect_pool(int protection)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	void *start, *end;
	for (char line[4096]; fgets(line, sizeof line, maps) != NULL;) {
		if (strstr(line, POOL) != NULL && sscanf(line, "%p-%p", &start, &end) == 2 && (char *)start <= data && data < (char *)end)
			OK(mprotect(start, (size_t)((char *)end - (char *)start), protection));
	}
	OK(fclose(maps));
}

/* Stops a call as it enters Go. */
static void stop_before_go(struct call *call)
{
	OK(sem_init(&call->stopped, 0, 0));
	OK(sem_init(&call->resumed, 0, 0));
	OK(pthread_create(&call->thread, NULL, make_call, call));
	OK(sem_wait(&call->stopped));
}

/* Stops it there, or where the front first touches the pool. */
static void stop_in_front(struct call *call)
{
	protect_pool(PROT_NONE);
	stop_before_go(call);
	protect_pool(PROT_READ | PROT_WRITE);
}

static int finish(struct call *call)
{
	OK(sem_post(&call->resumed));
	return join_result(call->thread);
}

static pmlock_pool *open_with_faults(void)
{
	OK(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = on_fault}, NULL));
	pmlock_pool *pool = open_pool();
	OK(pmlock_data(pool, (void **)&data, NULL));
	return pool;
}

static void pass(pmlock_participant *me)
{
	OK(pmlock_lock(me, 0, NULL));
	OK(pmlock_unlock(me, 0));
}

TEST(passages_return_to_the_front_after_a_long_wait)
{
	pmlock_pool *pool = open_pool();
	pmlock_participant *holder = attach(pool, NULL);
	struct waiter waiter = {.me = attach(pool, NULL)};
	OK(pmlock_lock(holder, 0, NULL));
	start_waiter(pool, &waiter);
	struct timespec later = in_ms(CLOCK_REALTIME, 50);
	EXPECT(ETIMEDOUT, pmlock_timedlock(holder, 0, &later, NULL));
	OK(pmlock_unlock(holder, 0));
	OK(join_waiter(&waiter));
	OK(pmlock_unlock(waiter.me, 0));
	mask_changes = 0;
	pass(waiter.me);
	CHECK(mask_changes == 0 || !FRONT_FLUSHES);
	EXPECT(EPERM, pmlock_unlock(waiter.me, 0));
	CHECK(mask_changes > 0);
}

TEST(readers_stay_in_the_front_where_writers_need_msync)
{
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &(pmlock_options){.persistence = PMLOCK_PERSISTENCE_HOLDER_ONLY}, &pool));
	pmlock_participant *me = attach(pool, NULL), *writer = attach(pool, NULL);
	for (int round = 0; round < 3; round++) {
		pass(me);
		mask_changes = 0;
		OK(pmlock_rdlock(me, 0, NULL));
		CHECK(round == 0 || mask_changes == 0);
		EXPECT(EBUSY, pmlock_trylock(writer, 0, NULL));
		mask_changes = 0;
		OK(pmlock_rdunlock(me, 0));
		CHECK(mask_changes == 0);
	}
}

TEST(readers_stay_in_the_front_after_an_interrupted_section)
{
	pmlock_pool *pool;
	OK(pmlock_open(POOL, &(pmlock_options){.mutexes = 2}, &pool));
	const char *const names[] = {"first", "second"};
	pmlock_participant *me = attach(pool, NULL), *const writers[] = {attach(pool, names[0]), attach(pool, names[1])};
	for (unsigned section = 0; section < 2; section++) {
		for (unsigned mutex = 0; mutex < 2; mutex++) {
			EXPECT(section == 0 ? 0 : EOWNERDEAD, pmlock_lock(writers[section ^ mutex], mutex, NULL));
			OK(pmlock_abandon(writers[section ^ mutex], mutex));
		}
		for (unsigned read = 0; read < 6; read++) {
			const unsigned mutex = read % 2;
			const int first = read < 2;
			const char *name = names[section ^ mutex];
			pmlock_grant grant;
			mask_changes = 0;
			EXPECT(EOWNERDEAD, pmlock_rdlock(me, mutex, first ? NULL : &grant));
			CHECK(strstr(pmlock_errormsg(), name) != NULL);
			CHECK(first || (mask_changes == 0 && grant.interrupted && strcmp(grant.previous, name) == 0));
			EXPECT(EBUSY, pmlock_trylock(writers[0], mutex, NULL));
			OK(pmlock_rdunlock(me, mutex));
		}
	}
	EXPECT(EOWNERDEAD, pmlock_lock(me, 0, NULL));
	OK(pmlock_unlock(me, 0));
	OK(pmlock_rdlock(me, 0, NULL));
}

static int try_lock(void *me)
{
	return pmlock_trylock(me, 0, NULL);
}

static int read_lock(void *me)
{
	return pmlock_rdlock(me, 0, NULL);
}

static int send_signal(void *me)
{
	return pmlock_cond_signal(me, 0);
}

/* The try has the paper's lock when it meets the reader, and only Go can give that back. */
TEST(a_try_that_the_front_began_leaves_no_request_behind)
{
	pmlock_pool *pool = open_with_faults();
	pmlock_participant *me = attach(pool, NULL), *other = attach(pool, NULL);
	struct call try = {.run = try_lock, .argument = me}, signal = {.run = send_signal, .argument = me};
	pass(me);
	OK(pmlock_rdlock(other, 0, NULL));
	stop_before_go(&try);
	EXPECT(EPERM, pmlock_abandon(me, 0)); /* this recalls the loan */
	stop_in_front(&signal);
	EXPECT(EBUSY, finish(&try));
	OK(finish(&signal));
	OK(pmlock_rdunlock(other, 0));
	OK(pmlock_trylock(other, 0, NULL));
	OK(pmlock_unlock(other, 0));
	mask_changes = 0;
	pass(me);
	CHECK(mask_changes == 0 || !FRONT_FLUSHES);
}

TEST(a_reader_does_not_wait_for_a_thread_that_is_stopped_in_the_front)
{
	pmlock_participant *me = attach(open_with_faults(), NULL);
	struct call read = {.run = read_lock, .argument = me};
	OK(pmlock_rdlock(me, 0, NULL));
	stop_in_front(&read);
	OK(pmlock_tryrdlock(me, 0, NULL));
	OK(pmlock_rdunlock(me, 0));
	OK(pmlock_rdunlock(me, 0));
	OK(finish(&read));
	OK(pmlock_rdunlock(me, 0));
	EXPECT(EPERM, pmlock_rdunlock(me, 0));
}

/* The thread that first uses a mutex owns its loan, and reads by fast_reads.c. */
static int read_as_owner(void *me)
{
	struct call *call = to_be_stopped;
	to_be_stopped = NULL;
	OK(pmlock_rdlock(me, 0, NULL));
	OK(pmlock_rdlock(me, 0, NULL)); /* a thread's first passage goes the general way */
	OK(pmlock_rdunlock(me, 0));
	protect_pool(PROT_NONE);
	to_be_stopped = call;
	return pmlock_rdlock(me, 0, NULL);
}

TEST(reads_tries_and_timeouts_do_not_wait_for_an_owner_that_is_stopped_in_a_read)
{
	pmlock_participant *me = attach(open_with_faults(), NULL);
	struct call read = {.run = read_as_owner, .argument = me};
	stop_before_go(&read);
	protect_pool(PROT_READ | PROT_WRITE);
	OK(pmlock_tryrdlock(me, 0, NULL));
	OK(pmlock_rdunlock(me, 0));
	OK(pmlock_rdunlock(me, 0));
	EXPECT(EBUSY, pmlock_trylock(me, 0, NULL));
	const struct timespec deadline = in_ms(CLOCK_REALTIME, 1);
	EXPECT(ETIMEDOUT, pmlock_timedlock(me, 0, &deadline, NULL));
	OK(finish(&read));
	OK(pmlock_rdunlock(me, 0));
	pass(me);
}

static int persist(void *pool)
{
	return pmlock_persist(pool, data, 8);
}

static void *close_pool(void *pool)
{
	return (void *)(intptr_t)pmlock_close(pool);
}

TEST(a_close_waits_for_the_front_and_gives_out_no_more_slots)
{
	pmlock_pool *pool = open_with_faults();
	struct call flush = {.run = persist, .argument = pool};
	pmlock_participant *guest;
	pthread_t closer;
	stop_in_front(&flush);
	OK(pthread_create(&closer, NULL, close_pool, pool));
	while (pmlock_attach(pool, NULL, &guest) == 0)
		pmlock_detach(guest);
	for (int more_than_its_slots = 0; more_than_its_slots < 9; more_than_its_slots++)
		EXPECT(EINVAL, pmlock_attach(pool, NULL, &guest));
	EXPECT(FRONT_FLUSHES ? 0 : EINVAL, finish(&flush)); /* Go's flush comes too late */
	OK(join_result(closer));
}

static int write_lock(void *me)
{
	return pmlock_lock(me, 0, NULL);
}

static void *detach(void *me)
{
	return (void *)(intptr_t)pmlock_detach(me);
}

/* The mutex is free, and the call is past its first look at the handle when the end begins. */
TEST(a_call_that_is_inside_when_an_end_begins_grants_nothing_and_leaves_no_holder)
{
	pmlock_participant *other = attach(open_with_faults(), NULL);
	for (int round = 0; round < 8; round++) {
		const int closes = round & 1, reads = round & 2, in_front = round & 4;
		pmlock_pool *pool = open_with_faults();
		pmlock_participant *me = attach(pool, "me");
		struct call call = {.run = reads ? read_lock : write_lock, .argument = me};
		pthread_t ender;
		if (in_front) {
			pass(me);
			OK(pmlock_rdlock(me, 0, NULL));
			OK(pmlock_rdunlock(me, 0));
		}
		(in_front ? stop_in_front : stop_before_go)(&call);
		OK(pthread_create(&ender, NULL, closes ? close_pool : detach, closes ? (void *)pool : me));
		while (pmlock_cond_wait(me, 1, NULL) == EPERM)
			usleep(200);
		EXPECT(ECANCELED, finish(&call));
		OK(join_result(ender));
		pass(other);
	}
}
