#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

// A set of signals. Bit N is signal N sent to this process, and bit RUN_TO_GROUP+N is
// signal N sent by a terminal to its whole process group.
typedef uint64_t run_signals;
enum { RUN_TO_GROUP = 32 };

// Catches a signal for the rest of the process's life. Each writes a byte to bell,
// which must not block, and is kept until there is a process to pass it to.
void run_catch(int sig, int bell);

// Makes the process die by a SIGABRT, SIGSEGV or the like that is sent to it. Go would exit
// with 2, which a run around this one would take for a job that had merely failed.
void run_die_by_faults_sent(void);

// Returns one of the signals that are being kept, or 0.
int run_kept(void);

// Returns all that are being kept, and forgets them.
run_signals run_take(void);

// Sends a process those of the signals that have not reached it already.
void run_send(pid_t pid, run_signals signals);

// Makes a process the one that signals are passed to. It is safe in a child of vfork.
void run_aim(pid_t pid);

// The same, and passes on those that are kept. With 0 it stops, and no more can be on their way.
void run_pass_to(pid_t pid);

// Says whether a signal has come at all.
bool run_has_caught(int sig);
