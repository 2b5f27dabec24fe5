/* usage: fill FILE SIZE <CONTENTS. Makes a file through a mapping, since hugetlbfs has no write(2). */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

int main(int argc, char **argv)
{
	if (argc != 3)
		return 2;
	size_t size = strtoul(argv[2], NULL, 10);
	void *file = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[1], O_RDWR | O_CREAT, 0600), 0);
	if (file == MAP_FAILED) {
		perror(argv[1]);
		return 1;
	}
	return fread(file, 1, size, stdin) == 0;
}
