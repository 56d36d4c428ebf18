// A process whose main thread exits while two others go on. One of them obeys a command on each line of the input.
// With an argument, the main thread stays until the command "leave".
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define _SDT_HAS_SEMAPHORES 1
#include <sys/sdt.h>

unsigned short leaderless_served_semaphore __attribute__((section(".probes")));

static sem_t may_leave, has_own_files;
static pthread_t main_thread;

int serve(int number)
{
	if (leaderless_served_semaphore)
		STAP_PROBE1(leaderless, served, number);
	return 2 * number;
}

static long voluntary_switches(void)
{
	struct rusage usage;

	getrusage(RUSAGE_THREAD, &usage);
	return usage.ru_nvcsw;
}

static inline __attribute__((always_inline)) void sleep_here(struct timespec *time)
{
#ifdef __x86_64__
	long number = SYS_nanosleep;

	asm volatile("syscall" : "+a"(number) : "D"(time), "S"(0) : "rcx", "r11", "memory");
#else
	register long first asm("x0") = (long)time, second asm("x1") = 0, number asm("x8") = SYS_nanosleep;

	asm volatile("svc 0" : "+r"(first) : "r"(second), "r"(number) : "memory");
#endif
}

// Sleeps in a system call of its own, so that the innermost frame lies in this file. It does so five times, because
// a kernel may skip the hook that sees one sleep end.
#define NAP(name)                                                                                          \
	void name(void)                                                                                    \
	{                                                                                                  \
		struct timespec time = { .tv_nsec = 1000000 };                                             \
		long switches = voluntary_switches();                                                      \
		while (voluntary_switches() < switches + 5)                                                \
			sleep_here(&time);                                                                 \
	}

// Each build gives the function at this address another name.
NAP(NAP_NAME)
NAP(nap_in_child)

static void *idle(void *unused)
{
	for (;;)
		pause();
}

static void *keep_own_files(void *path)
{
	unshare(CLONE_FILES);
	close_range(0, ~0U, 0);
	open(path, O_RDONLY);
	sem_post(&has_own_files);
	return idle(NULL);
}

static void wait_for_main_thread(void)
{
	char link[64];

	pthread_join(main_thread, NULL);
	// The join ends as the thread lets go of its memory, and its namespaces go a little later.
	while (readlink("/proc/self/ns/net", link, sizeof(link)) > 0)
		sched_yield();
}

static long obey(const char *command, char *argument)
{
	pthread_t thread;

	if (!strcmp(command, "leave")) {
		sem_post(&may_leave);
		wait_for_main_thread();
	} else if (!strcmp(command, "serve")) {
		for (int number = 1; number <= atoi(argument); number++)
			serve(number);
	} else if (!strcmp(command, "load")) {
		return !dlopen(argument, RTLD_NOW | RTLD_GLOBAL);
	} else if (!strcmp(command, "call")) {
		((void (*)(long))dlsym(RTLD_DEFAULT, argument))(7);
	} else if (!strcmp(command, "semaphore")) {
		return ((int (*)(void))dlsym(RTLD_DEFAULT, "tick_semaphore"))();
	} else if (!strcmp(command, "nap")) {
		NAP_NAME();
	} else if (!strcmp(command, "fork")) {
		pid_t child = fork();

		if (child == 0) {
			serve(1);
			nap_in_child();
			_exit(0);
		}
		return waitpid(child, NULL, 0);
	} else if (!strcmp(command, "exec")) {
		execl(argument, argument, NULL);
	} else if (!strcmp(command, "own-files")) {
		pthread_create(&thread, NULL, keep_own_files, argument);
		sem_wait(&has_own_files);
	} else if (!strcmp(command, "user")) {
		return setuid(atoi(argument));
	} else if (!strcmp(command, "gorge")) {
		for (;;)
			memset(malloc(1 << 20), 1, 1 << 20);
	}
	return 0;
}

static void *work(void *stays)
{
	char line[1024], command[32], argument[1024];

	prctl(PR_SET_NAME, "worker");
	if (!stays)
		wait_for_main_thread();
	for (puts("ready"); fgets(line, sizeof(line), stdin);) {
		sscanf(line, "%31s %1023s", command, argument);
		printf("%ld\n", obey(command, argument));
	}
	exit(0);
}

int main(int count, char **arguments)
{
	pthread_t thread;

	// This is a whole life of a few milliseconds.
	if (count > 1 && !strcmp(arguments[1], "brief")) {
		serve(1);
		NAP_NAME();
		return 0;
	}
	close_range(3, ~0U, 0);
	setlinebuf(stdout);
	sem_init(&may_leave, 0, count == 1);
	sem_init(&has_own_files, 0, 0);
	main_thread = pthread_self();
	pthread_create(&thread, NULL, work, arguments[1]);
	pthread_create(&thread, NULL, idle, NULL);
	while (sem_wait(&may_leave))
		;
	pthread_exit(NULL);
}
