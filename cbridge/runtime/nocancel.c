/*
 * Go is linked to this in place of libc's close, which is a cancellation point. The
 * front of release 0.1.0 leaves cancellation on in a lock or unlock, which may close.
 */
#include <sys/syscall.h>
#include <unistd.h>

int __wrap_close(int fd)
{
	return (int)syscall(SYS_close, fd);
}
