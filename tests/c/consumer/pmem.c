/* As much of libpmem as pmlock needs for an ordinary file. See musl.sh. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

void *pmem_map_file(const char *path, size_t size, int flags, mode_t mode, size_t *mapped, int *is_pmem)
{
	(void)size, (void)flags, (void)mode, (void)is_pmem;
	struct stat info;
	void *start = MAP_FAILED;
	int fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	if (fstat(fd, &info) == 0)
		start = mmap(NULL, *mapped = (size_t)info.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	close(fd);
	return start == MAP_FAILED ? NULL : start;
}

int pmem_unmap(void *start, size_t size)
{
	return munmap(start, size);
}

const char *pmem_errormsg(void)
{
	return "cannot map it";
}

int pmem_has_auto_flush(void)
{
	return 0;
}

void pmem_deep_flush(const void *start, size_t size)
{
	(void)start, (void)size;
	abort();
}

void pmem_drain(void)
{
	abort();
}
