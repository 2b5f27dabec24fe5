#ifndef PMLOCK_HANDLER_H
#define PMLOCK_HANDLER_H

#include <ucontext.h>

#include "front.h"

/*
 * Runs the host's handler from inside ours, with the mask that the kernel would have given it.
 * Unless stay is set, it runs on the stack that the signal interrupted. It need not return.
 */
__attribute__((visibility("hidden"))) void handler_run(const struct sigaction *, siginfo_t *, ucontext_t *, bool stay);

#endif
