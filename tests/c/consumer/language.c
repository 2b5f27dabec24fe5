/* Compiled as strict C99 and as C++17. The header must stand alone, and twice. */
#include <pmlock.h>
#include <pmlock.h>

int main(void)
{
	static pmlock_options options;
	pmlock_pool *pool;
	options.flags = PMLOCK_MUST_EXIST;
	options.data_size = PMLOCK_MAX_DATA_SIZE;
	return pmlock_open("", &options, &pool) == 0 || pmlock_errormsg()[0] == '\0';
}
