/*
 * The Go part is linked to these in place of libc's open and close, which are
 * cancellation points. A lock or unlock calls them when it helps a dead slot, or
 * fails. To disable cancellation around every call instead would cost four atomic
 * operations a pair.
 */
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

int __wrap_open(const char *path, int flags, unsigned mode)
{
	return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int __wrap_close(int fd)
{
	return (int)syscall(SYS_close, fd);
}
