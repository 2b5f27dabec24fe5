/* Which handles this process may use. */
#include <string.h>
#include <sys/mman.h>

#include "front.h"

struct tables tables;
_Atomic bool running;
_Atomic unsigned forks;

/* Handles rise, so those up to the newest at a fork are an ancestor's. */
static _Atomic uintptr_t newest;
static uintptr_t inherited;

/* Each copy of the library in a process begins elsewhere, and so tends to refuse another's handles. */
static uintptr_t origin(void)
{
	return (((uintptr_t)&tables >> 22 & 0xff) << 13) * (HANDLE_INDEX + UINT64_C(1));
}

uintptr_t handles_begin(void)
{
	return inherited != 0 ? inherited : origin();
}

void *issued(uintptr_t handle)
{
	for (uintptr_t seen = newest; seen < handle && !atomic_compare_exchange_weak(&newest, &seen, handle);)
		continue;
	return (void *)handle;
}

int admit(uintptr_t handle)
{
	if (handle > origin() + HANDLE_INDEX && handle <= inherited)
		return fail_with(ENOSYS, "the handle belongs to the process that this one was forked from; "
		                         "call pmlock_open and pmlock_attach again");
	if (!running)
		return fail_with(EINVAL, "invalid argument: no pool has been opened, so no handle is valid; call pmlock_open first");
	return 0;
}

int refuse_participant(uintptr_t me)
{
	TRY(admit(me));
	return fail_with(EINVAL, "invalid argument: " STALE_PARTICIPANT);
}

#define EACH_AREA(area) \
	for (struct area *area = tables.areas; area < tables.areas + __atomic_load_n(&tables.area_count, __ATOMIC_ACQUIRE); area++)

bool in_a_pool(const void *address)
{
	EACH_AREA(area) {
		if ((uintptr_t)address - (uintptr_t)area->mapping < area->mapping_size)
			return true;
	}
	return false;
}

static bool blank(char *start, char *end)
{
	const int flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
	return start >= end || mmap(start, (size_t)(end - start), PROT_READ | PROT_WRITE, flags, -1, 0) != MAP_FAILED;
}

/*
 * Puts private zeros in place of a pool's lock state and journals. The data stays shared, unless
 * the mapping cannot be split there, as with larger pages.
 */
static void cut_off(const struct area *area)
{
	enum { DATA_ALIGNMENT = 4096 };
	char *end = area->mapping + area->mapping_size;
	char *data = area->size == 0 ? end : area->data;
	if (getpagesize() > DATA_ALIGNMENT || !blank(area->mapping, data) ||
	    !blank(data + (area->size + DATA_ALIGNMENT - 1) / DATA_ALIGNMENT * DATA_ALIGNMENT, end))
		blank(area->mapping, end);
}

void handles_after_fork(void)
{
	/* A handler that forked may return into a passage, which is the parent's to finish. */
	EACH_AREA(area) {
		if (self.inside && area->mapping_size != 0)
			cut_off(area);
	}
	running = false;
	forks++;
	inherited = newest;
	memset(tables.areas, 0, tables.area_count * sizeof *tables.areas);
	memset(tables.members, 0, tables.member_count * sizeof *tables.members);
	tables.area_count = tables.member_count = 0;
}
