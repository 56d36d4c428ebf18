// For each line "COUNT RATE PATH" on stdin, opens and closes the path that often, at RATE a second or
// with 0 flat out, and prints the nanoseconds for each. Static, so that it opens nothing else.
#include <fcntl.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static double now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1e9 + now.tv_nsec;
}

int main(void)
{
	long count, rate;
	char path[256];

	while (scanf("%ld %ld %255s", &count, &rate, path) == 3) {
		double start_ns = now_ns();
		long burst = rate / 100 + 1;

		for (long done = 1; done <= count; done++) {
			int fd = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY);

			if (fd >= 0)
				close(fd);
			if (!rate || done % burst)
				continue;

			double ahead_ns = start_ns + 1e9 * done / rate - now_ns();

			if (ahead_ns > 0)
				usleep(ahead_ns / 1000);
		}
		printf("%.1f\n", (now_ns() - start_ns) / count);
		fflush(stdout);
	}
	return 0;
}
