// A program that selected and unselected processes both run. It answers each line on stdin with one line:
//   call N     calls work(1) to work(N), and gives the CPU time in nanoseconds
//   libc N     calls getppid N times
//   look       says whether work's code differs from the file, and gives the USDT semaphore
//   look libc  says the same of getppid
//   spin       starts threads that call work without pause; "rest" stops them, and gives the number of calls
//   fork       lets a child answer until "exit", and gives its pid
//   brief      forks a child that calls work(1) to work(10) and exits, and gives its pid
//   exec       executes this program again; "exec in thread" does so from another thread
//   leave      lets the main thread exit, and another answer
#define _GNU_SOURCE
#define _SDT_HAS_SEMAPHORES 1
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sdt.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SPINNERS 3
#define COMPARED_BYTES 32

volatile unsigned short sharer_work_semaphore __attribute__((section(".probes")));
static atomic_long spun;
static atomic_bool is_spinning;
static char *program;

__attribute__((noipa, aligned(64))) long work(long number)
{
	DTRACE_PROBE1(sharer, work, number);
	return number + 1;
}

// Twenty more functions to probe, named spare10 to spare29.
#define SPARE(number) __attribute__((noipa)) long spare##number(long value) { return value + number; }
#define TEN_SPARES(tens) SPARE(tens##0) SPARE(tens##1) SPARE(tens##2) SPARE(tens##3) SPARE(tens##4) \
	SPARE(tens##5) SPARE(tens##6) SPARE(tens##7) SPARE(tens##8) SPARE(tens##9)
TEN_SPARES(1) TEN_SPARES(2)

static long cpu_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec * 1000000000 + now.tv_nsec;
}

__attribute__((noipa)) static long call(long count)
{
	long start_ns = cpu_ns();

	for (long number = 1; number <= count; number++)
		work(number);
	return cpu_ns() - start_ns;
}

static const char *state_of(void *code)
{
	char in_file[COMPARED_BYTES];
	Dl_info place;
	int fd = dladdr(code, &place) ? open(place.dli_fname, O_RDONLY) : -1;

	if (pread(fd, in_file, sizeof(in_file), (char *)code - (char *)place.dli_fbase) != sizeof(in_file))
		abort();
	close(fd);
	return memcmp(code, in_file, sizeof(in_file)) ? "probed" : "clean";
}

static void *spin(void *unused)
{
	while (is_spinning)
		work(++spun);
	return unused;
}

static void *execute(void *unused)
{
	execl(program, program, "again", NULL);
	abort();
	return unused;
}

static void *serve(void *greeting)
{
	pthread_t threads[SPINNERS];
	char line[64];
	long count;

	if (greeting)
		puts(greeting);
	while (fgets(line, sizeof(line), stdin)) {
		line[strcspn(line, "\n")] = 0;
		if (sscanf(line, "call %ld", &count) == 1) {
			printf("%ld\n", call(count));
		} else if (sscanf(line, "libc %ld", &count) == 1) {
			while (count--)
				getppid();
			puts("done");
		} else if (!strcmp(line, "look")) {
			printf("%s %d\n", state_of(work), sharer_work_semaphore);
		} else if (!strcmp(line, "look libc")) {
			puts(state_of(dlsym(RTLD_DEFAULT, "getppid")));
		} else if (!strcmp(line, "spin")) {
			is_spinning = 1;
			for (int i = 0; i < SPINNERS; i++)
				pthread_create(&threads[i], NULL, spin, NULL);
			puts("spinning");
		} else if (!strcmp(line, "rest")) {
			is_spinning = 0;
			for (int i = 0; i < SPINNERS; i++)
				pthread_join(threads[i], NULL);
			printf("%ld\n", spun);
		} else if (!strcmp(line, "fork")) {
			if (fork())
				wait(NULL), puts("back");
			else
				printf("%d\n", getpid());
		} else if (!strcmp(line, "brief")) {
			if (!fork())
				call(10), _exit(0);
			printf("%d\n", wait(NULL));
		} else if (!strcmp(line, "exec")) {
			execute(NULL);
		} else if (!strcmp(line, "exec in thread")) {
			pthread_create(threads, NULL, execute, NULL);
			pthread_join(threads[0], NULL);
		} else if (!strcmp(line, "leave")) {
			pthread_create(threads, NULL, serve, "left");
			pthread_exit(NULL);
		} else {
			break;
		}
	}
	exit(0);
}

int main(int argc, char **argv)
{
	program = argv[0];
	setvbuf(stdin, NULL, _IONBF, 0);
	setvbuf(stdout, NULL, _IOLBF, 0);
	serve(argc > 1 ? argv[1] : NULL);
}
