// What the TLS workloads share. Each talks to itself over socket pairs that do not block, and prints as JSON each
// transfer that its own calls report.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))
#define KEPT_BYTES 32

static char received[1 << 16], bulk[1 << 16];

// A call that has failed, or moved nothing, is not printed. Returns its count.
static long note(const char *operation, const void *data, long count)
{
	if (count > 0)
		printf("[\"%s\",%ld,\"%.*s\"],", operation, count, count < KEPT_BYTES ? (int)count : KEPT_BYTES, (const char *)data);
	return count;
}

// The sockets hold little, so that a large write has to be retried.
static void make_pair(int ends[2])
{
	CHECK(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends));
	setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &(int){ 4096 }, sizeof(int));
}

// Does the work for each line of input.
static int serve(void (*work)(void))
{
	for (size_t i = 0; i < sizeof(bulk); i++)
		bulk[i] = 'a' + i % 23;
	fputs("ready\n", stderr);
	while (fflush(stdout), getchar() != EOF) {
		printf("[");
		work();
		puts("null]");
	}
	return 0;
}
