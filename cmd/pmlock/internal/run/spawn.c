#define _GNU_SOURCE
#include "spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "signals.h"

// The Go runtime changes all three as it starts, and os/exec puts back only the last.
static sigset_t ignored, blocked;
static struct rlimit descriptors;

__attribute__((constructor)) static void remember(void) {
	sigemptyset(&ignored);
	for (int sig = 1; sig < NSIG; sig++) {
		struct sigaction action;
		if (sigaction(sig, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
			sigaddset(&ignored, sig);
	}
	pthread_sigmask(SIG_SETMASK, NULL, &blocked);
	getrlimit(RLIMIT_NOFILE, &descriptors);
}

#ifdef M_ARENA_MAX
// glibc would reserve 64 MiB for each thread, and so make the need for address space a matter of luck.
__attribute__((constructor)) static void share_one_arena(void) { mallopt(M_ARENA_MAX, 1); }
#endif

bool run_was_shunned(int sig) { return sigismember(&ignored, sig) == 1 || sigismember(&blocked, sig) == 1; }

static void dispose(int sig, void (*handler)(int)) {
	struct sigaction action = {.sa_handler = handler};
	sigaction(sig, &action, NULL); // it refuses only what nobody can have changed
}

// Runs in the child, on the parent's memory, so no handler may: all signals are
// blocked until the last has gone. Returns an errno value.
static int become(const char *path, char *const argv[], char *const envp[], const int *keep, size_t count, pid_t dies_with) {
	if (dies_with != 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != dies_with))
		return ESRCH;
	for (int sig = 1; sig < NSIG; sig++)
		dispose(sig, sigismember(&ignored, sig) == 1 ? SIG_IGN : SIG_DFL);
	for (size_t i = 0; i < count; i++)
		if (fcntl(keep[i], F_SETFD, 0) != 0)
			return errno;
	setrlimit(RLIMIT_NOFILE, &descriptors); // it fails if the hard limit has been lowered since
	run_aim(getpid()); // before it can catch a Ctrl-C, which must not be kept for it too
	pthread_sigmask(SIG_SETMASK, &blocked, NULL);
	execve(path, argv, envp);
	return errno;
}

// A function of its own, so that the child overwrites no variable of the parent's.
__attribute__((noinline)) static pid_t launch(const char *path, char *const argv[], char *const envp[],
		const int *keep, size_t count, pid_t dies_with, int report) {
	pid_t pid = vfork();
	if (pid == 0) {
		int err = become(path, argv, envp, keep, count, dies_with);
		_exit(write(report, &err, sizeof err) < 0 ? 126 : 127);
	}
	return pid < 0 ? -errno : pid;
}

pid_t run_spawn(const char *path, char *const argv[], char *const envp[], const int *keep, size_t count, bool tied) {
	int report[2], err = 0; // a pipe, since under an emulator vfork shares no memory
	if (pipe2(report, O_CLOEXEC) != 0)
		return -errno;
	sigset_t all, before;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	pid_t pid = launch(path, argv, envp, keep, count, tied ? getpid() : 0, report[1]);
	close(report[1]);
	if (pid > 0 && read(report[0], &err, sizeof err) == sizeof err) {
		run_pass_to(0);
		waitpid(pid, NULL, 0);
		pid = -err;
	}
	close(report[0]);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return pid;
}

pid_t run_await_zombie(void) {
	siginfo_t child;
	while (waitid(P_ALL, 0, &child, WEXITED | WNOWAIT) != 0)
		if (errno != EINTR)
			return -errno;
	return child.si_pid;
}

void run_die(int sig) {
	sigset_t one;
	sigemptyset(&one);
	sigaddset(&one, sig);
	prctl(PR_SET_DUMPABLE, 0);
	dispose(sig, SIG_DFL);
	pthread_sigmask(SIG_UNBLOCK, &one, NULL);
	raise(sig);
}
