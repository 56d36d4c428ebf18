// Answers each line on stdin with "done". It is built without frame pointers, so only an unwinder finds its callers.
//   call   calls `inner`, which makes one system call and has a USDT probe
//   leak   leaks 30 blocks under one caller and 10 under another, all through one wrapper
//   nap N  sleeps N times
//   jit    sleeps 100 times in code that it has generated, which keeps the frame pointer
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sdt.h>
#include <unistd.h>

// The store after each call keeps the compiler from making it a jump.
#define KEPT __attribute__((noinline, noipa))
void *volatile last;

KEPT void inner(void) { getppid(); DTRACE_PROBE1(bare, tick, 7); last = NULL; }
KEPT void middle(void) { inner(); last = NULL; }
KEPT void allocate(void) { last = malloc(1000); }
KEPT void leak_most(void) { for (int i = 0; i < 30; i++) allocate(); last = NULL; }
KEPT void leak_some(void) { for (int i = 0; i < 10; i++) allocate(); last = NULL; }
KEPT void nap(int count) { while (count--) usleep(1000); last = NULL; }

KEPT void run_generated(void)
{
	// This makes a frame, calls its second argument, and returns.
#ifdef __x86_64__
	const unsigned char code[] = { 0x55, 0x48, 0x89, 0xe5, 0xff, 0xd6, 0x5d, 0xc3 };
#else
	const unsigned code[] = { 0xa9bf7bfd, 0x910003fd, 0xd63f0020, 0xa8c17bfd, 0xd65f03c0 };
#endif
	char *page = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	memcpy(page, code, sizeof(code));
	__builtin___clear_cache(page, page + sizeof(code));
	((void (*)(int, void (*)(int)))page)(100, nap);
	last = NULL;
}

int main(void)
{
	char line[64];

	setlinebuf(stdout);
	for (puts("ready"); fgets(line, sizeof(line), stdin); puts("done")) {
		if (line[0] == 'c')
			middle();
		if (line[0] == 'l')
			leak_most(), leak_some();
		if (line[0] == 'n')
			nap(atoi(line + 3));
		if (line[0] == 'j')
			run_generated();
	}
}
