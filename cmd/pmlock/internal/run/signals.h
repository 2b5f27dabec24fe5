#include <stdbool.h>
#include <sys/types.h>

// Catches a signal for the rest of the process's life. Each writes a byte to bell,
// which must not block, and is kept until there is a process to pass it to.
void run_catch(int sig, int bell);

// Returns one of the signals that are being kept, or 0.
int run_kept(void);

// Passes signals to a process from now on. With 0 it stops, and no more can be on their way.
void run_pass_to(pid_t pid);

bool run_has_passed(int sig);
