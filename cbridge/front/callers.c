/* A record for each thread that calls. Records are reused and never freed, so reading one needs no lock. */
#include <pthread.h>
#include <sys/mman.h>

#include "front.h"

_Thread_local struct thread self INITIAL_EXEC;

enum { PER_BLOCK = 64 };

struct record {
	struct caller caller;
	struct record *_Atomic next;
};

/* The first threads get theirs even if the host has taken all memory. */
static struct record first_block[PER_BLOCK];
static _Atomic size_t first_block_used;
static struct record *_Atomic records;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static bool has_key;

static void release(struct caller *caller)
{
	caller->request = 0;
	caller->sleeps_on = NULL;
	caller->taken = false;
}

static void at_thread_exit(void *caller)
{
	self.caller = NULL;
	self.text = NULL;
	self.failed_waits = 0;
	release(caller);
}

static void make_key(void)
{
	has_key = pthread_key_create(&key, at_thread_exit) == 0;
}

struct caller *caller_next(struct caller *caller)
{
	return (struct caller *)(caller == NULL ? records : ((struct record *)caller)->next);
}

static struct caller *add(void)
{
	size_t index = first_block_used++;
	struct record *record = index < PER_BLOCK ? &first_block[index]
		: mmap(NULL, sizeof *record, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (record == MAP_FAILED)
		return NULL;
	record->caller.taken = true;
	struct record *head = records;
	do
		record->next = head;
	while (!atomic_compare_exchange_weak(&records, &head, record));
	return &record->caller;
}

bool caller_claim(void)
{
	if (self.caller != NULL)
		return true;
	const int host_errno = errno;
	struct caller *caller = NULL;
	while ((caller = caller_next(caller)) != NULL && (caller->taken || atomic_exchange(&caller->taken, true)))
		continue;
	self.caller = caller != NULL ? caller : add();
	pthread_once(&once, make_key);
	if (has_key)
		pthread_setspecific(key, self.caller); /* failing that, the record is not reused */
	errno = host_errno;
	return self.caller != NULL;
}

void callers_after_fork(void)
{
	for (struct caller *caller = NULL; (caller = caller_next(caller)) != NULL;) {
		release(caller);
		caller->taken = caller == self.caller;
	}
	self.guard = NULL;
	self.failed_waits = 0;
	self.inside = false; /* if a handler forked, it may go on to call */
}
