// The descriptors that carry pmlock's locks. Errors are errno values.

#include <stdbool.h>

// Each of our open file descriptions has this as its F_SETSIG, which nothing else would use: it
// is the signal for a lease or for O_ASYNC, and libc keeps this one for itself.
enum { OFD_MARK = 33 };

// Returns a descriptor, or minus an error.
int ofd_open(const char *path, int flags, unsigned mode);
// Reports whether ofd_open has returned fd, and the program has closed it since.
bool ofd_is_lost(int fd);
// Drops our references to a description. It leaves the number of a lost one alone.
int ofd_close(int fd);
