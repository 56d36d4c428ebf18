// Calls with known arguments and results, for argdist and trace. Usage: calls SCENARIO [NUMBER…]
#include <arpa/inet.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define PROBED __attribute__((noipa))

struct order {
	char state;
	long id;
	short counts[3];
	const char *customer;
	struct order *next;
};

PROBED long take(long value) { return value * 2; }
PROBED void pair(const char *name, int size) {}
PROBED void four(long a, long b, long c, long d) {}
PROBED void place(struct order *order) {}
PROBED void mixed(double weight, int count) {}
PROBED void callback(void (*function)(long, long, long, long)) {}
PROBED long twelve(char a, short b, int c, long d, long e, long f, int g, long h, long i, long j, long k, short l) { return l; }

PROBED long descend(long base, long depth)
{
	if (depth)
		descend(base, depth - 1);
	return base + depth;
}

PROBED void inner(void) { take(1); }
PROBED void outer(void) { inner(); }

static void *descend_often(void *base)
{
	for (int round = 0; round < 50; round++)
		descend((long)base, 9);
	return NULL;
}

static void threads(void)
{
	pthread_t started[4];

	for (long index = 0; index < 4; index++)
		pthread_create(&started[index], NULL, descend_often, (void *)(1000 * index));
	for (int index = 0; index < 4; index++)
		pthread_join(started[index], NULL);
}

static void structs(void)
{
	struct order second = { 'b', -7, { 4, -5, 6 }, "bea" }, first = { 'a', 1L << 40, { 1, 2, 3 }, "al", &second };
	struct sockaddr_in address = { AF_INET, htons(8080), { htonl(INADDR_LOOPBACK) } };
	struct iovec parts[] = { { "one", 3 }, { "three", 5 } };
	struct stat status;

	place(&first);
	place(NULL);
	nanosleep(&(struct timespec){ 0, 20000000 }, NULL);
	connect(-1, (void *)&address, sizeof(address));
	writev(-1, parts, 2);
	stat("/proc/self/exe", &status);
	printf("%ld %o\n", status.st_size, status.st_mode);
}

static void buffers(void)
{
	static char text[6000];
	int ends[2];

	pipe(ends);
	write(ends[1], "ab\0\377cd", 6);
	memset(text, 'x', sizeof(text) - 1);
	read(ends[0], text, 100);
	read(-1, text, 100);
	memset(text, 'x', sizeof(text) - 1);
	pair(text, 0);
	text[4096] = 0;
	pair(text, 1);
}

int main(int argc, char **argv)
{
	const char *scenario = argv[1];

	// A string that was never touched may not be in memory yet.
	printf("%s", strlen(scenario) > 100 ? scenario : "");
	if (!strcmp(scenario, "take")) {
		for (long value = atol(argv[2]); value <= atol(argv[3]); value++)
			take(value);
	} else if (!strcmp(scenario, "pairs")) {
		for (int index = 0; index < 60; index++)
			pair((const char *[]){ "apple", "apples", "fig" }[index % 3], index % 2);
		pair(NULL, 9);
	} else if (!strcmp(scenario, "four")) {
		for (char **word = argv + 2; *word; word += 4)
			four(atol(word[0]), atol(word[1]), atol(word[2]), atol(word[3]));
	} else if (!strcmp(scenario, "misc")) {
		twelve(-1, -2, -3, -4, 5, 6, -7, 8, 9, 10, 11, -12);
		mixed(1.5, 42);
		callback(four);
		outer();
		close(openat(AT_FDCWD, "/dev/null", O_WRONLY));
		openat(AT_FDCWD, "/missing", O_RDONLY);
	} else if (!strcmp(scenario, "descend")) {
		descend(0, atol(argv[2]));
	} else if (!strcmp(scenario, "steady")) {
		for (long left = atol(argv[2]); left; left--) {
			take(left % 4);
			usleep(2000);
		}
	} else if (!strcmp(scenario, "threads")) {
		threads();
	} else if (!strcmp(scenario, "structs")) {
		structs();
	} else {
		buffers();
	}
	return 0;
}
