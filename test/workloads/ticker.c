// Obeys lines on stdin, and answers each with the line and a result:
//   load PATH   dlopens a build of tick.c and uses that from now on
//   tick N      fires the probe N times, numbered from 1
//   semaphore   gives the probe's semaphore
//   await       waits until that is raised, and gives the milliseconds waited
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

int tick_semaphore(void);
void tick(long number);

static long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int main(void)
{
	int (*semaphore)(void) = tick_semaphore;
	void (*fire)(long) = tick;
	char line[512], path[512];

	while (fgets(line, sizeof(line), stdin)) {
		long result = 0, start_ms = now_ms();

		line[strcspn(line, "\n")] = 0;
		if (sscanf(line, "load %511s", path) == 1) {
			void *library = dlopen(path, RTLD_NOW);

			if (!library)
				return fprintf(stderr, "%s\n", dlerror()), 1;
			semaphore = dlsym(library, "tick_semaphore");
			fire = dlsym(library, "tick");
		} else if (sscanf(line, "tick %ld", &result) == 1) {
			for (long number = 1; number <= result; number++)
				fire(number);
		} else if (!strcmp(line, "await")) {
			while (!semaphore())
				usleep(500);
			result = now_ms() - start_ms;
		} else {
			result = semaphore();
		}
		printf("%s: %ld\n", line, result);
		fflush(stdout);
	}
	return 0;
}
