/*
 * Go ends the process when it cannot make a thread. So those that it can need are
 * made first, where a failure is only an error, and wait here until it asks.
 */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime.h"

typedef void *thread_function(void *);

struct spare {
	struct spare *next;
	pthread_t thread;
	sem_t called;
	thread_function *function; /* NULL dismisses it */
	void *argument;
	bool monitor;
};

/*
 * Go's second thread is its monitor. After any call it looks every 20 µs for a while,
 * which among dozens of processes took a quarter of the machine. Timer slack slows it
 * down. It is then slow to take back a processor too: front/thread.c sees that none lacks one.
 */
enum { MONITOR = 2, MONITOR_SLACK_NS = 10000000, USUAL_SLACK_NS = 50000 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct spare *spares;
static _Atomic int spare_count;
static int calls;

_Thread_local bool is_go_thread INITIAL_EXEC;
_Atomic unsigned long threads_made, threads_ended;

/*
 * A thread inherits its maker's policy. Go's wait for each other and for callers by spinning, so
 * one with a real-time priority would starve the thread that it waits for.
 */
static void leave_real_time(void)
{
	long policy = syscall(SYS_sched_getscheduler, 0);
	if (policy == SCHED_FIFO || policy == SCHED_RR)
		pthread_setschedparam(pthread_self(), SCHED_OTHER, &(struct sched_param){0});
}

static void *run(const struct spare *job)
{
	void *result = job->function != NULL ? job->function(job->argument) : NULL;
	threads_ended++;
	return result;
}

static void *stand_by(void *argument)
{
	struct spare *spare = argument;
	leave_real_time();
	while (sem_wait(&spare->called) != 0)
		continue;
	struct spare job = *spare;
	free(spare);
	is_go_thread = true;
	prctl(PR_SET_TIMERSLACK, job.monitor ? MONITOR_SLACK_NS : USUAL_SLACK_NS); /* the monitor makes threads too */
	if (job.function != NULL)
		valgrind_silence(1);
	return run(&job);
}

static int make(pthread_t *thread, const pthread_attr_t *attributes, thread_function *function, void *argument)
{
	int error = pthread_create(thread, attributes, function, argument);
	threads_made += error == 0;
	return error;
}

int threads_add(void)
{
	struct spare *spare = calloc(1, sizeof *spare);
	if (spare == NULL)
		return ENOMEM;
	sem_init(&spare->called, 0, 0);
	int error = make(&spare->thread, NULL, stand_by, spare);
	if (error != 0) {
		free(spare);
		return error;
	}
	pthread_mutex_lock(&lock);
	spare->next = spares;
	spares = spare;
	spare_count++;
	pthread_mutex_unlock(&lock);
	return 0;
}

static bool call_spare(pthread_t *thread, thread_function *function, void *argument)
{
	pthread_mutex_lock(&lock);
	struct spare *spare = spares;
	if (spare != NULL) {
		spares = spare->next;
		spare_count--;
		spare->monitor = function != NULL && ++calls == MONITOR;
	}
	pthread_mutex_unlock(&lock);
	if (spare == NULL)
		return false;
	*thread = spare->thread;
	spare->function = function;
	spare->argument = argument;
	sem_post(&spare->called);
	return true;
}

void threads_dismiss(void)
{
	for (pthread_t thread; call_spare(&thread, NULL, NULL);)
		pthread_join(thread, NULL);
}

static bool wants_default_stack(const pthread_attr_t *attributes)
{
	pthread_attr_t defaults;
	size_t wanted, usual;
	pthread_attr_init(&defaults);
	pthread_attr_getstacksize(&defaults, &usual);
	pthread_attr_getstacksize(attributes != NULL ? attributes : &defaults, &wanted);
	pthread_attr_destroy(&defaults);
	return wanted == usual;
}

/* It allocates nothing, which would cost each such thread an arena. */
static void *run_at_once(void *argument)
{
	struct spare *given = argument;
	const struct spare job = *given;
	sem_post(&given->called);
	return run(&job);
}

/* For package ofd's threads, which end. */
static int make_apart(pthread_t *thread, const pthread_attr_t *attributes, thread_function *function, void *argument)
{
	struct spare job = {.function = function, .argument = argument};
	sem_init(&job.called, 0, 0);
	int error = make(thread, attributes, run_at_once, &job);
	while (error == 0 && sem_wait(&job.called) != 0)
		continue;
	return error;
}

/* Go asks for default stacks and blocked signals, as spares have. Its threads never end. */
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, thread_function *function, void *argument)
{
	if (!wants_default_stack(attributes))
		return make_apart(thread, attributes, function, argument);
	while (!call_spare(thread, function, argument)) {
		if (threads_add() != 0)
			usleep(10000); /* beyond our count and the limit: to wait is better than to abort */
	}
	if (spare_count < IN_PASSING)
		threads_add();
	return 0;
}

void threads_after_fork(void)
{
	lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	spares = NULL;
	spare_count = calls = 0;
	threads_made = threads_ended = 0;
}
