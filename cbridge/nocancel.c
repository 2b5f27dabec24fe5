/*
 * The Go part is linked to this in place of libc's close, which is a cancellation
 * point. A lock or unlock that fails closes its participant. To disable
 * cancellation around every call instead would cost four atomic operations a pair.
 */
#include <sys/syscall.h>
#include <unistd.h>

int __wrap_close(int fd)
{
	return (int)syscall(SYS_close, fd);
}
