/*
 * Usage: traced POOL CALLS
 * The C twin of playCalls in tests/instructions/twins_child_test.go.
 */
#include <pmlock.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

static pmlock_pool *pool;
static pmlock_participant *me;
static char *data;

static int call(char letter)
{
	switch (letter) {
	case 'l':
		return pmlock_lock(me, 0, NULL);
	case 'u':
		return pmlock_unlock(me, 0);
	case 'f':
		return pmlock_persist(pool, data + 60, 140);
	case 'p':
		return pmlock_protectv(me, 0, (pmlock_range[]){{data + 60, 10}, {data + 62, 2}, {data, 0}, {data + 255, 9}}, 4);
	case 'q':
		return pmlock_protect(me, 0, data + 64, 16);
	case 'r':
		return pmlock_rdlock(me, 0, NULL);
	case 'v':
		return pmlock_rdunlock(me, 0);
	case 's':
		return pmlock_cond_signal(me, 0);
	}
	return -1;
}

int main(int argc, char **argv)
{
	void *area;
	if (argc != 3 || pmlock_open(argv[1], NULL, &pool) || pmlock_attach(pool, "traced", &me) || pmlock_data(pool, &area, NULL))
		return 2;
	data = area;
	for (const char *letter = argv[2]; *letter != '\0'; letter++) {
		if (call(*letter) != 0)
			return 1;
	}
	syscall(SYS_tgkill, getpid(), getpid(), SIGWINCH);
	for (const char *letter = argv[2]; *letter != '\0'; letter++)
		syscall(SYS_getppid, call(*letter) != 0);
}
