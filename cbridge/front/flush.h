/* The twin of package flush. Elsewhere than on x86-64, Go lends nothing that flushes cache lines. */
#ifndef PMLOCK_FLUSH_H
#define PMLOCK_FLUSH_H

#include "front.h"

#pragma GCC visibility push(hidden)

enum { LINE = 64 };

extern enum instruction { CLFLUSH, CLFLUSHOPT, CLWB } flush_instruction;

void flush_choose(void);
int flush_pages(const void *start, size_t size);

/* Starts to make bytes durable, or returns msync's error. */
static inline int flush(enum method method, const void *start, size_t size)
{
	if (method == MSYNC)
		return flush_pages(start, size);
#ifdef __x86_64__
	if (method != CACHE_LINES)
		return 0;
	for (uintptr_t line = (uintptr_t)start & -(uintptr_t)LINE; line < (uintptr_t)start + size; line += LINE) {
		if (flush_instruction == CLWB)
			__asm__ volatile("clwb (%0)" : : "r"(line) : "memory");
		else if (flush_instruction == CLFLUSHOPT)
			__asm__ volatile("clflushopt (%0)" : : "r"(line) : "memory");
		else
			__asm__ volatile("clflush (%0)" : : "r"(line) : "memory");
	}
#endif
	return 0;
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
