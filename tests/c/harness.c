#include "harness.h"

#include <ftw.h>
#include <sys/prctl.h>
#include <sys/resource.h>

enum { MAX_CASES = 256, HANG_SECONDS = 120 };

static struct {
	const char *name;
	void (*run)(void);
} cases[MAX_CASES];
static int case_count;

void add_case(const char *name, void (*run)(void))
{
	CHECK(case_count < MAX_CASES);
	cases[case_count].name = name;
	cases[case_count++].run = run;
}

void failed(const char *file, int line, const char *what)
{
	fprintf(stderr, "%s:%d: %s\n  latest message: %s\n", file, line, what, pmlock_errormsg());
	_exit(1);
}

void expect(const char *file, int line, const char *call, int want, int got)
{
	if (got != want) {
		fprintf(stderr, "want %d (%s), got %d (%s)\n", want, strerror(want), got, strerror(got));
		failed(file, line, call);
	}
}

pid_t spawn(void)
{
	fflush(NULL);
	pid_t child = fork();
	CHECK(child >= 0);
	if (child == 0)
		OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
	return child;
}

int reap(pid_t child)
{
	int status;
	while (waitpid(child, &status, 0) < 0)
		CHECK(errno == EINTR);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *where)
{
	(void)info, (void)kind, (void)where;
	return remove(path);
}

static int run_apart(const char *name)
{
	char directory[] = "case-XXXXXX";
	CHECK(mkdtemp(directory) != NULL);
	pid_t child = spawn();
	if (child == 0) {
		OK(chdir(directory));
		OK(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}));
		signal(SIGPIPE, SIG_DFL);
		alarm(HANG_SECONDS);
		OK(execl("/proc/self/exe", "case", name, (char *)NULL));
	}
	int outcome = reap(child);
	OK(nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS));
	printf("%s %s %s\n", outcome == 0 ? "ok  " : "FAIL", name, outcome < 0 ? strsignal(-outcome) : "");
	return outcome;
}

int main(int argc, char **argv)
{
	int ran = 0, failures = 0;
	for (int i = 0; i < case_count; i++) {
		if (argc == 1)
			failures += run_apart(cases[i].name) != 0;
		else if (strcmp(argv[1], cases[i].name) == 0)
			cases[i].run();
		else
			continue;
		ran++;
	}
	CHECK(ran > 0);
	return failures != 0;
}
