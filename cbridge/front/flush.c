#include "flush.h"

#include <stdlib.h>
#include <string.h>

enum instruction flush_instruction;

#ifdef __x86_64__
#include <cpuid.h>

static bool forbidden(const char *variable)
{
	const char *value = getenv(variable);
	return value != NULL && strcmp(value, "1") == 0;
}
#endif

void flush_choose(void)
{
#ifdef __x86_64__
	unsigned features = 0, unused;
	__get_cpuid_count(7, 0, &unused, &features, &unused, &unused);
	if ((features & bit_CLWB) && !forbidden("PMEM_NO_CLWB"))
		flush_instruction = CLWB;
	else if ((features & bit_CLFLUSHOPT) && !forbidden("PMEM_NO_CLFLUSHOPT"))
		flush_instruction = CLFLUSHOPT;
	else
		flush_instruction = CLFLUSH;
#endif
}
