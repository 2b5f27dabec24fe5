/*
 * A fault or a memory error in the host's own code ends as it would without pmlock. Each scene is
 * played in a process that has no pool and in one that holds a mutex, and all that is seen must agree.
 */
#include <fcntl.h>
#include <setjmp.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "harness.h"

enum cause { VANISHED_PAGE, NULL_POINTER, SENT, MEMORY_ERROR, CAUSES };
enum reaction { DEFAULT, IGNORE, RETURN, RAISE_AGAIN, JUMP, REACTIONS };

static struct scene {
	enum cause cause;
	enum reaction reaction;
	int flags;
	int signal_stack;
} scene;

struct seen {
	int outcome, calls, survived, code, address_is_right, self_blocked, other_blocked, rest_blocked, on_own_signal_stack;
};

static struct seen *seen;
static volatile char *page;
static int file;
static sigjmp_buf recovery;
static char signal_stack[128 << 10];

static void use_signal_stack(int number)
{
	volatile char locals[8 << 10];
	for (size_t i = 0; i < sizeof locals; i++)
		locals[i] = (char)number;
}

static void use_a_megabyte(void)
{
	volatile char locals[1 << 20];
	for (size_t i = sizeof locals; i > 0; i -= 1024)
		locals[i - 1] = 0;
}

static void react(int number, siginfo_t *info, void *context)
{
	(void)context;
	sigset_t mask;
	if (++seen->calls == 3)
		_exit(3);
	OK(raise(SIGUSR2)); /* its frame must not land on one that is in use */
	OK(sigprocmask(SIG_SETMASK, NULL, &mask));
	seen->self_blocked = sigismember(&mask, number);
	seen->other_blocked = sigismember(&mask, SIGUSR1);
	seen->rest_blocked = sigismember(&mask, SIGTERM);
	seen->on_own_signal_stack = (uintptr_t)__builtin_frame_address(0) - (uintptr_t)signal_stack < sizeof signal_stack;
	if (!seen->on_own_signal_stack && number == SIGBUS)
		use_a_megabyte();
	seen->code = info->si_code;
	seen->address_is_right = info->si_addr == page;
	if (scene.reaction == RAISE_AGAIN)
		raise(number);
	if (scene.reaction == JUMP)
		siglongjmp(recovery, 1);
	OK(ftruncate(file, 4096));
}

static void cause_it(void)
{
	siginfo_t info = {.si_signo = SIGBUS, .si_code = BUS_MCEERR_AO};
	info.si_addr = (void *)page;
	OK(ftruncate(file, 0));
	if (scene.cause == VANISHED_PAGE)
		*page = 1;
	else if (scene.cause == NULL_POINTER)
		*(volatile char *)(uintptr_t)seen->outcome = 1;
	else if (scene.cause == SENT)
		OK(raise(SIGBUS));
	else
		OK((int)syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), SIGBUS, &info));
}

static struct seen play(int with_pool)
{
	*seen = (struct seen){0};
	pid_t child = spawn();
	if (child != 0) {
		seen->outcome = reap(child);
		return *seen;
	}
	struct sigaction action = {.sa_sigaction = react, .sa_flags = scene.flags | SA_SIGINFO};
	if (scene.reaction <= IGNORE)
		action = (struct sigaction){.sa_handler = scene.reaction == IGNORE ? SIG_IGN : SIG_DFL};
	sigaddset(&action.sa_mask, SIGUSR1);
	OK(sigaction(scene.cause == NULL_POINTER ? SIGSEGV : SIGBUS, &action, NULL));
	OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = use_signal_stack, .sa_flags = SA_ONSTACK}, NULL));
	if (scene.signal_stack)
		OK(sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL));
	if (with_pool)
		EXPECT(ENOENT, pmlock_check("missing"));
	for (; seen->survived < 2; seen->survived++) {
		if (sigsetjmp(recovery, 1) == 0)
			cause_it();
	}
	_exit(0);
}

static void compare(struct scene next)
{
	scene = next;
	struct seen want = play(0), got = play(1);
	if (memcmp(&want, &got, sizeof want) != 0)
		fprintf(stderr, "cause %d, reaction %d, flags %#x, signal stack %d: outcome %d for %d, calls %d for %d\n", scene.cause,
		        scene.reaction, scene.flags, scene.signal_stack, got.outcome, want.outcome, got.calls, want.calls);
	CHECK(memcmp(&want, &got, sizeof want) == 0 && want.outcome != 1);
}

static void prepare(void)
{
	seen = mmap(NULL, sizeof *seen, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	page = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file = open("own", O_RDWR | O_CREAT, 0600), 0);
	CHECK(seen != MAP_FAILED && page != MAP_FAILED);
}

TEST(the_hosts_faults_end_as_they_would_without_pmlock)
{
	const int flags[] = {0, SA_RESETHAND, SA_RESETHAND | SA_NODEFER, SA_ONSTACK};
	prepare();
	for (enum cause cause = 0; cause < CAUSES; cause++) {
		compare((struct scene){cause, DEFAULT, 0, 0});
		compare((struct scene){cause, IGNORE, 0, 0});
		for (enum reaction reaction = RETURN; reaction < REACTIONS; reaction++) {
			for (size_t i = 0; i < sizeof flags / sizeof *flags; i++)
				compare((struct scene){cause, reaction, flags[i], 0});
		}
		compare((struct scene){cause, RETURN, 0, 1});
		compare((struct scene){cause, RETURN, SA_ONSTACK, 1});
	}
}

static struct sigaction earlier;

/* As Python's faulthandler does. */
static void report_and_pass_on(int number)
{
	if (++seen->calls == 3)
		_exit(3);
	OK(sigaction(number, &earlier, NULL));
	raise(number);
}

TEST(a_later_handler_that_passes_faults_on_runs_once_in_a_child)
{
	prepare();
	open_pool();
	OK(sigaction(SIGBUS, &(struct sigaction){.sa_handler = report_and_pass_on, .sa_flags = SA_NODEFER | SA_ONSTACK}, &earlier));
	pid_t child = spawn();
	if (child == 0) {
		OK(pmlock_lock(attach(open_pool(), NULL), 0, NULL));
		*page = 1;
		_exit(0);
	}
	EXPECT(-SIGBUS, reap(child));
	CHECK(seen->calls == 1);
}

static _Atomic int delivered;

static void count_outside_go(int number)
{
	(void)number;
	use_a_megabyte();
	delivered++;
}

static void *call_until_done(void *me)
{
	while (delivered < 200)
		EXPECT(EINVAL, pmlock_unlock(me, 99));
	return NULL;
}

TEST(a_sigbus_that_is_sent_during_a_call_reaches_the_host_on_its_own_stack)
{
	pthread_t thread;
	signal(SIGBUS, count_outside_go);
	OK(pthread_create(&thread, NULL, call_until_done, attach(open_pool(), NULL)));
	for (int sent = 1; sent <= 200; sent++) {
		OK(pthread_kill(thread, SIGBUS));
		while (delivered < sent)
			usleep(50);
	}
	OK(pthread_join(thread, NULL));
}
