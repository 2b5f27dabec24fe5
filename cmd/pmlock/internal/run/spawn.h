#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

// Says whether this process's caller had a signal ignored or blocked.
bool run_was_shunned(int sig);

// Starts a program with the caller's signal state and limit on descriptors, and
// leaves it the descriptors in keep. Signals are passed to it from then on.
// If it is tied, it is killed when this thread ends. Returns its PID, or minus an errno value.
pid_t run_spawn(const char *path, char *const argv[], char *const envp[], const int *keep, size_t count, bool tied);

// Waits until any child has ended, and does not reap it. Returns its PID, or minus an errno value.
pid_t run_await_zombie(void);

// Ends this process by a signal, with no core. Returns if that signal cannot.
void run_die(int sig);
