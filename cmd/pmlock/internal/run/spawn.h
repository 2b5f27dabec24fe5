#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

// Says whether this process's caller had a signal ignored or blocked.
bool run_was_shunned(int sig);

// Starts a program with the caller's signal state and limit on descriptors, and
// leaves it the descriptors in keep. Returns its PID, or minus an errno value.
pid_t run_spawn(const char *path, char *const argv[], char *const envp[], const int *keep, size_t count);

// Ends this process by a signal, with no core. Returns if that signal cannot.
void run_die(int sig);
