#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

// What this process's caller did with a signal, before the Go runtime started.
bool run_was_ignored(int sig);
bool run_was_blocked(int sig);

// Starts a program with the caller's signal state and limit on descriptors, and
// leaves it the descriptors in keep. Returns its PID, or minus an errno value.
pid_t run_spawn(const char *path, char *const argv[], char *const envp[], const int *keep, size_t count);

// Ends this process by a signal, with no core. Returns if that signal cannot.
void run_die(int sig);
