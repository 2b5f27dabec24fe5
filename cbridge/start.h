#ifndef PMLOCK_START_H
#define PMLOCK_START_H

/* Go calls this once its packages are initialised. */
void announce_start(void);

/* Waits for that. A call into Go would too, but changes the thread's signal mask. */
void await_start(void);

#endif
