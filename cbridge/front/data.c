/* pmlock_data and pmlock_persist. They enter Go for an msync, and to have an error explained. */
#include "flush.h"

/* Returns the pool's area, which stays mapped until leave; or NULL. */
static struct area *enter(pmlock_pool *pool)
{
	uintptr_t handle = (uintptr_t)pool, index = handle & HANDLE_INDEX;
	if (handle == 0 || index >= POOLS)
		return NULL;
	struct area *area = &tables.areas[index];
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

static int find_data(pmlock_pool *pool, void **data, size_t *size)
{
	struct area *area = enter(pool);
	if (area == NULL)
		return IN_GO(pool, goData, (uintptr_t)pool, data, size);
	*data = area->data;
	if (size != NULL)
		*size = area->size;
	leave(area);
	return 0;
}

int pmlock_data(pmlock_pool *pool, void **data, size_t *size)
{
	if (size != NULL)
		*size = 0;
	REQUIRE(data);
	*data = NULL;
	return CALL(find_data(pool, data, size));
}

/* The twin of Pool.Persist. It returns false if a page has vanished. */
static bool flush_range(enum method method, const volatile char *start, size_t size)
{
	GUARD((flush(method, (const char *)start, size), (void)start[size - 1], fence(method)), return false);
	return true;
}

static int persist(pmlock_pool *pool, const void *start, size_t size)
{
	bool done = false;
	struct area *area = enter(pool);
	if (area != NULL) {
		uintptr_t offset = (uintptr_t)start - (uintptr_t)area->data;
		done = area->flushes && size != 0 && offset < area->size && size <= area->size - offset &&
		       flush_range(area->method, start, size);
		leave(area);
	}
	return done ? 0 : IN_GO(pool, goPersist, (uintptr_t)pool, (uintptr_t)start, size);
}

int pmlock_persist(pmlock_pool *pool, const void *start, size_t size)
{
	return CALL(persist(pool, start, size));
}
