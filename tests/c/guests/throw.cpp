// A SIGBUS handler that throws, as under -fnon-call-exceptions.
#include <cassert>
#include <cerrno>
#include <csignal>
#include <pmlock.h>
#include <sys/mman.h>

int main()
{
	struct sigaction action = {};
	action.sa_handler = [](int number) { throw number; };
	action.sa_flags = SA_NODEFER;
	assert(sigaction(SIGBUS, &action, nullptr) == 0 && pmlock_check("missing") == ENOENT);
	auto page = static_cast<volatile char *>(mmap(nullptr, 4096, PROT_WRITE, MAP_SHARED, memfd_create("empty", 0), 0));
	int caught = 0;
	for (int round = 0; round < 3; round++) {
		try {
			*page = 1;
		} catch (int number) {
			caught += number == SIGBUS;
		}
	}
	return caught != 3 || pmlock_check("missing") != ENOENT;
}
