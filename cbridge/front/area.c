/* pmlock_data and pmlock_persist. They enter Go only to have an error explained. */
#include <string.h>

#include "flush.h"

/* Returns the pool's area, which stays mapped until leave; or NULL. */
static struct area *enter(pmlock_pool *pool)
{
	uintptr_t handle = (uintptr_t)pool, index = handle & HANDLE_INDEX;
	if (handle == 0 || index >= AREAS)
		return NULL;
	struct area *area = &ledger.areas[index];
	__atomic_add_fetch(&area->users, 1, __ATOMIC_SEQ_CST); /* pairs with pmlock_close's store to handle */
	if (__atomic_load_n(&area->handle, __ATOMIC_SEQ_CST) == handle)
		return area;
	__atomic_sub_fetch(&area->users, 1, __ATOMIC_RELEASE);
	return NULL;
}

static void leave(struct area *area)
{
	__atomic_sub_fetch(&area->users, 1, __ATOMIC_RELEASE);
}

int pmlock_data(pmlock_pool *pool, void **data, size_t *size)
{
	if (size != NULL)
		*size = 0;
	REQUIRE(data);
	*data = NULL;
	struct area *area = enter(pool);
	if (area == NULL)
		return GO(pool, data, (uintptr_t)pool, data, size);
	*data = area->data;
	if (size != NULL)
		*size = area->size;
	leave(area);
	return 0;
}

/* The twin of Pool.Persist. */
static int persist(enum method method, const char *start, size_t size)
{
	TRY(flush(method, start, size));
	(void)*(const volatile char *)(start + size - 1); /* msync reports success for pages that truncation has removed */
	fence(method);
	return 0;
}

static int guarded_persist(enum method method, const char *start, size_t size)
{
	int error;
	GUARD(error = persist(method, start, size), return VANISHED);
	return error;
}

int pmlock_persist(pmlock_pool *pool, const void *start, size_t size)
{
	int error = VANISHED;
	struct area *area = enter(pool);
	if (area != NULL) {
		uintptr_t offset = (uintptr_t)start - (uintptr_t)area->data;
		if (size != 0 && offset < area->size && size <= area->size - offset)
			error = guarded_persist(area->method, start, size);
		leave(area);
	}
	if (error == VANISHED)
		return GO(pool, persist, (uintptr_t)pool, (uintptr_t)start, size);
	/* The kernel tells of a failed write only once, so Go must not try again. */
	return error == 0 ? 0 : fail(error, "cannot make data durable: msync: %s; check the disk, and write the data again",
	                             strerror(error));
}
