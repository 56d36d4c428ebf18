// Does all that a container's own process can do to look like a runtime, and opens a path after each step.
// The paths are PREFIX/renamed, /unshared, /from-memory and /orphaned. Usage: impostor PREFIX
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/wait.h>
#include <unistd.h>

static void mark(const char *prefix, const char *step)
{
	char path[256];

	snprintf(path, sizeof(path), "%s/%s", prefix, step);
	open(path, O_RDONLY);
}

static int run_from_memory(char **argv)
{
	int self = open(argv[0], O_RDONLY), copy = memfd_create("runc_cloned", 0);

	while (sendfile(copy, self, NULL, 1 << 20) > 0)
		;
	fexecve(copy, (char *[]){ "runc", argv[1], "again", NULL }, environ);
	return 1;
}

int main(int argc, char **argv)
{
	int done[2];
	char byte;

	prctl(PR_SET_NAME, "runc:[2:INIT]");
	if (argc == 2) {
		mark(argv[1], "renamed");
		if (unshare(CLONE_NEWNS))
			return 1;
		mark(argv[1], "unshared");
		return run_from_memory(argv);
	}
	mark(argv[1], "from-memory");
	if (pipe(done))
		return 1;
	if (fork() == 0) {
		pid_t middle = getpid();

		if (fork() == 0) {
			while (getppid() == middle)
				usleep(1000);
			mark(argv[1], "orphaned");
		}
		_exit(0);
	}
	close(done[1]);
	wait(NULL);
	return read(done[0], &byte, 1);
}
