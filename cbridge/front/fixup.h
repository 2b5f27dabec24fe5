/*
 * Accesses to a pool that need no GUARD, whose setjmp takes a third of a read's time. As with
 * Linux's exception tables, each is listed, and the SIGBUS handler skips one that faults. It has
 * then failed, and the caller goes on in a GUARD, which meets the fault again.
 *
 * The list is that of one source file. Except on x86-64, every access fails.
 */
#ifndef PMLOCK_FIXUP_H
#define PMLOCK_FIXUP_H

#include "front.h"

#define UNREADABLE UINT64_MAX

/* The subsections of the list hold its start, its entries and its end. */
#define IN_FIXUPS(subsection, text) ".pushsection .rodata.fixups, \"a\"\n.subsection " #subsection "\n" text "\n.popsection\n"
#define FIXUP(code) "1: " code "\n2:\n" IN_FIXUPS(1, ".long 1b - ., 2b - 1b")
#define DEFINE_FIXUPS(name) \
	__asm__(IN_FIXUPS(0, ".balign 4\n.globl " #name "\n.hidden " #name "\n" #name ":") IN_FIXUPS(2, ".long 0, 0"))

static inline uint64_t try_load(const uint64_t *word)
{
	uint64_t value = UNREADABLE;
#ifdef __x86_64__
	__asm__ volatile(FIXUP("movq %1, %0") : "+r"(value) : "m"(*word) : "memory");
#else
	(void)word;
#endif
	return value;
}

static inline bool try_cas(uint64_t *word, uint64_t old, uint64_t value)
{
	bool swapped = false;
#ifdef __x86_64__
	__asm__ volatile(FIXUP("lock cmpxchgq %3, %1\nsete %0") : "+q"(swapped), "+m"(*word), "+a"(old) : "r"(value) : "cc", "memory");
#else
	(void)word, (void)old, (void)value;
#endif
	return swapped;
}

#endif
