// Answers each line on stdin with "done". "act" first makes system calls that fail in every way, one of them on the
// path /missing-NAME. "storm" then opens "/" until the next line comes. Usage: failing-calls NAME
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

// No process can have this id.
#define NOBODY 0x3fffffff

static void refuse(int number, int action)
{
	struct sock_filter steps[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, action),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ 4, steps });
}

static void call_as_32bit(void)
{
#ifdef __x86_64__
	// Without PIE this lies where a 32-bit pointer can reach it.
	static char path[] = "/missing-32";
	const long open = 5, execve = 11, kill = 37;
	long result;

	asm volatile("int $0x80" : "=a"(result) : "a"(open), "b"(path), "c"(0) : "memory");
	asm volatile("int $0x80" : "=a"(result) : "a"(execve), "b"(path), "c"(0), "d"(0) : "memory");
	asm volatile("int $0x80" : "=a"(result) : "a"(kill), "b"(NOBODY), "c"(SIGUSR1) : "memory");
#endif
}

static void act(const char *name)
{
	struct sockaddr_in address = { AF_INET };
	char path[64];

	snprintf(path, sizeof(path), "/missing-%s", name);
	syscall(SYS_openat, AT_FDCWD, path, O_RDONLY);
	syscall(SYS_execve, path, NULL, NULL);
	kill(NOBODY, SIGTERM);
	bind(socket(AF_INET, SOCK_STREAM, 0), (void *)&address, 2);
	call_as_32bit();
	refuse(SYS_openat, SECCOMP_RET_ERRNO | EPERM);
	syscall(SYS_openat, AT_FDCWD, "/denied", O_RDONLY);
	refuse(SYS_execve, SECCOMP_RET_TRAP);
	syscall(SYS_execve, "/trapped", NULL, NULL);
}

static void ignore(int signal) {}

int main(int argc, char **argv)
{
	char line[16];

	signal(SIGSYS, ignore);
	setlinebuf(stdout);
	puts("ready");
	while (fgets(line, sizeof(line), stdin)) {
		if (!strcmp(line, "act\n"))
			act(argv[1]);
		puts("done");
		while (!strcmp(line, "storm\n") && !poll(&(struct pollfd){ 0, POLLIN }, 1, 0))
			close(open("/", O_RDONLY));
	}
	return 0;
}
