/*
 * Included before each file of the front. With PMLOCK_OMIT="flush passage.c 31" the library
 * leaves out that flush, or that fence.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "front/flush.h"

static char omitted_call[8], omitted_file[64];
static int omitted_line;

__attribute__((constructor)) static void choose_omission(void)
{
	const char *site = getenv("PMLOCK_OMIT");
	if (site != NULL && sscanf(site, "%7s %63s %d", omitted_call, omitted_file, &omitted_line) != 3)
		abort();
}

static inline bool is_omitted(const char *call, const char *path, int line)
{
	return line == omitted_line && strcmp(call, omitted_call) == 0 && strcmp(strrchr(path, '/') + 1, omitted_file) == 0;
}

#define flush(...) (is_omitted("flush", __FILE__, __LINE__) ? (void)0 : flush(__VA_ARGS__))
#define fence(...) (is_omitted("fence", __FILE__, __LINE__) ? (void)0 : fence(__VA_ARGS__))
