// Usage: opener PREFIX COUNT [THREADS]
// Each thread opens PREFIX/THREAD/N for N below COUNT. Static, so that it opens nothing else.
// With more than one thread, it prints each path and result.
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *prefix;
static long count, threads = 1;

static void *open_all(void *thread)
{
	for (long number = 0; number < count; number++) {
		char path[4096];

		snprintf(path, sizeof(path), "%s/%ld/%ld", prefix, (long)thread, number);

		int fd = open(path, O_RDONLY);

		if (threads > 1)
			printf("%s %d\n", path, fd < 0 ? -errno : fd);
		if (fd >= 0)
			close(fd);
	}
	return NULL;
}

int main(int argc, char **argv)
{
	pthread_t started[64];

	prefix = argv[1];
	count = atol(argv[2]);
	if (argc > 3)
		threads = atol(argv[3]);
	for (long thread = 0; thread < threads; thread++)
		pthread_create(&started[thread], NULL, open_all, (void *)thread);
	for (long thread = 0; thread < threads; thread++)
		pthread_join(started[thread], NULL);
	return 0;
}
