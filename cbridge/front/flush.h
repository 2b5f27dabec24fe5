/*
 * The twin of package flush, for x86-64's cache lines. Where more is needed, Go lends only to readers.
 * The kernel tells of a failed msync only once, so all of those must be Go's.
 */
#ifndef PMLOCK_FLUSH_H
#define PMLOCK_FLUSH_H

#include "front.h"

#pragma GCC visibility push(hidden)

enum { LINE = 64 };

extern enum instruction { CLFLUSH, CLFLUSHOPT, CLWB } flush_instruction;

void flush_choose(void);

static inline void flush(enum method method, const void *start, size_t size)
{
#ifdef __x86_64__
	if (method != CACHE_LINES)
		return;
	for (uintptr_t line = (uintptr_t)start & -(uintptr_t)LINE; line < (uintptr_t)start + size; line += LINE) {
		if (flush_instruction == CLWB)
			__asm__ volatile("clwb (%0)" : : "r"(line) : "memory");
		else if (flush_instruction == CLFLUSHOPT)
			__asm__ volatile("clflushopt (%0)" : : "r"(line) : "memory");
		else
			__asm__ volatile("clflush (%0)" : : "r"(line) : "memory");
	}
#else
	(void)method, (void)start, (void)size;
#endif
}

static inline void fence(enum method method)
{
#ifdef __x86_64__
	if (method == CACHE_LINES || method == FENCE_ONLY)
		__asm__ volatile("sfence" : : : "memory");
#else
	(void)method;
#endif
}

#pragma GCC visibility pop

#endif
