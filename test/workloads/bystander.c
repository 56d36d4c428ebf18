// For each line on stdin that names a kind of work, prints what that work costs, in nanoseconds of this thread's CPU
// time. It times many short batches and takes their median, which a stray interrupt does not move.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define BATCHES 101

static void ask_parent(void)
{
	syscall(SYS_getppid);
}

static void open_and_close(void)
{
	close(syscall(SYS_openat, AT_FDCWD, "/dev/null", O_RDONLY));
}

static void map_and_unmap(void)
{
	munmap(mmap(NULL, 65536, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 65536);
}

static const struct {
	const char *name;
	void (*work)(void);
	int batch;
} kinds[] = { { "getppid", ask_parent, 2000 }, { "open", open_and_close, 200 }, { "mmap", map_and_unmap, 100 } };

static double cpu_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * 1e9 + now.tv_nsec;
}

static int compare(const void *a, const void *b)
{
	return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

static double median_ns(void (*work)(void), int batch)
{
	double times[BATCHES];

	for (int index = 0; index < BATCHES; index++) {
		double start_ns = cpu_ns();

		for (int done = 0; done < batch; done++)
			work();
		times[index] = (cpu_ns() - start_ns) / batch;
	}
	qsort(times, BATCHES, sizeof(*times), compare);
	return times[BATCHES / 2];
}

int main(void)
{
	char name[16];

	while (scanf("%15s", name) == 1) {
		size_t kind = 0;

		while (strcmp(kinds[kind].name, name))
			if (++kind == sizeof(kinds) / sizeof(*kinds))
				return 2;
		printf("%.2f\n", median_ns(kinds[kind].work, kinds[kind].batch));
		fflush(stdout);
	}
	return 0;
}
