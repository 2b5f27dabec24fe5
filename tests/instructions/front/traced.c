/*
 * Usage: traced POOL WARM-UP CALLS
 * The C twin of playCalls in ../twins_child_test.go, which describes the scripts.
 */
#include <pmlock.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { MOST = 64 };

struct call {
	char letter;
	size_t count;
	pmlock_range parts[MOST];
};

static pmlock_pool *pool;
static pmlock_participant *me;
static char *data;

/* Keeps the library from changing the timer slack that the tracer has chosen. */
int prctl(int option, ...)
{
	(void)option;
	return 0;
}

/* Ends the list with a call that has no letter. */
static void parse(const char *script, struct call *call)
{
	for (struct call *last = call + MOST - 1; *script != '\0'; call++) {
		*call = (struct call){.letter = *script++};
		size_t offset, size;
		for (int length; sscanf(script, "%zu+%zu,%n", &offset, &size, &length) == 2; script += length) {
			if (call->count == MOST)
				exit(2);
			call->parts[call->count++] = (pmlock_range){data + offset, size};
		}
		if (call == last)
			exit(2);
	}
	call->letter = '\0';
}

static int make(const struct call *call)
{
	const pmlock_range *first = call->parts;
	switch (call->letter) {
	case 'l':
		return pmlock_lock(me, 0, NULL);
	case 'L':
		return pmlock_lock_protect(me, 0, first, call->count, NULL);
	case 'u':
		return pmlock_unlock(me, 0);
	case 'f':
		return pmlock_persist(pool, first->start, first->size);
	case 'p':
		return call->count == 1 ? pmlock_protect(me, 0, first->start, first->size) : pmlock_protectv(me, 0, first, call->count);
	case 'r':
		return pmlock_rdlock(me, 0, NULL);
	case 'v':
		return pmlock_rdunlock(me, 0);
	case 's':
		return pmlock_cond_signal(me, 0);
	}
	exit(2);
}

int main(int argc, char **argv)
{
	static struct call calls[MOST];
	void *area;
	if (argc != 4 || pmlock_open(argv[1], NULL, &pool) || pmlock_attach(pool, "traced", &me) || pmlock_data(pool, &area, NULL))
		return 2;
	data = area;
	parse(argv[2], calls);
	for (const struct call *call = calls; call->letter != '\0'; call++) {
		if (make(call) != 0)
			return 1;
	}
	parse(argv[3], calls);
	syscall(SYS_tgkill, getpid(), getpid(), SIGWINCH);
	for (const struct call *call = calls; call->letter != '\0'; call++)
		syscall(SYS_getppid, make(call) != 0);
}
