// Makes block requests on a nameless file in the folder that its argument names. It obeys the lines
// "read N" and "write N" on stdin, and answers each with the nanoseconds that each of the N calls took.
// Each call is exactly one request, as it directly reads or overwrites one page that is already on the disk.
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define CHECKED(call) ({ long result = (long)(call); if (result < 0) err(1, "%s", #call); result; })
// Only the middle page is used, so that the kernel cannot merge our requests with those for another file.
#define FILE_PAGES 3

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

int main(int argc, char **argv)
{
	long page_bytes = getpagesize(), file_bytes = FILE_PAGES * page_bytes;
	char *pages = (char *)CHECKED(mmap(NULL, file_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
	int file = CHECKED(open(argv[1], O_TMPFILE | O_RDWR | O_DIRECT | O_NOATIME, 0600)), count;
	char operation[8];

	CHECKED(pwrite(file, pages, file_bytes, 0));
	CHECKED(fsync(file));
	// Reading our own code from the disk would add requests.
	CHECKED(mlockall(MCL_CURRENT));
	puts("ready");
	while (fflush(stdout), scanf("%7s %d", operation, &count) == 2) {
		for (int index = 0; index < count; index++) {
			long began = now();

			if (strcmp(operation, "write"))
				CHECKED(pread(file, pages, page_bytes, page_bytes));
			else
				CHECKED(pwrite(file, pages, page_bytes, page_bytes));
			printf("%c%ld", index ? ',' : '[', now() - began);
		}
		puts("]");
	}
}
