/* The system calls that the front makes outside a shield. They leave errno alone, and are no cancellation points. */
#ifndef PMLOCK_FUTEX_H
#define PMLOCK_FUTEX_H

#include <limits.h>
#include <linux/futex.h>

#include "bias.h"
#include "front.h"

/* Wakes all who sleep on a shared futex. */
static inline void futex_wake(void *word)
{
	const int host_errno = errno;
	syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX);
	errno = host_errno;
}

#endif
