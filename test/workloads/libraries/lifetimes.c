// Leaks a known amount in each stage of a process's life: before a fork, in the child, before and after an exec, and
// after the main thread has exited.
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define STAGE(name, bytes) __attribute__((noipa)) static void *name(void) { return last = malloc(bytes), last; }

static void *volatile last;

STAGE(before_fork, 50001)
STAGE(in_child, 50002)
STAGE(before_exec, 50003)
STAGE(after_exec, 50004)
STAGE(after_main, 50005)
STAGE(freed_after_main, 50006)

static void *outlive(void *main_thread)
{
	pthread_join((pthread_t)main_thread, NULL);
	free(last);
	after_main();
	exit(0);
}

int main(int count, char **arguments)
{
	pthread_t thread;

	if (count > 1) {
		after_exec();
		freed_after_main();
		pthread_create(&thread, NULL, outlive, (void *)pthread_self());
		pthread_exit(NULL);
	}
	before_fork();
	if (!fork()) {
		// This frees only the child's copy.
		free(last);
		in_child();
		_exit(0);
	}
	wait(NULL);
	before_exec();
	execl(arguments[0], arguments[0], "again", NULL);
}
