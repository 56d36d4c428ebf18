// Calls functions in the ways that mislead a probe, and prints what a probe on each should show.
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sdt.h>

#define KEPT __attribute__((noipa))

struct span { long from, to; };
struct sample { double weight; int id; short low, high; };
struct large { long words[3]; long last; };
struct point { float x, y; };

volatile long sink;

KEPT long by_value(struct span span, struct sample sample, struct large large, struct point point, int after)
{
	return after;
}

// The struct does not fit in the last of x86-64's registers.
KEPT long crowded(long a, long b, long c, long d, long e, struct span span, long last) { return last; }

// The ninth double and the long double take room on the stack before the last integers.
KEPT long floats(double a, double b, double c, double d, double e, double f, double g, double h, double i,
		 long double j, __int128 wide, long k, long l, long m, long n, long o, long p, long last)
{
	return last;
}

KEPT long narrow(bool flag, signed char byte) { return flag; }

// gcc makes a copy of this that has one parameter.
static __attribute__((noinline)) long cloned(long factor, long value) { return sink = factor * value; }

// gcc inlines this, and keeps a copy since it is not static.
long inlined(long value) { return sink = value + 1; }

KEPT void loops(volatile int *count)
{
	while (--*count > 0)
		;
}

KEPT int fails(void) { return -1; }

KEPT void named(const char *name) {}

static long first(long value) { return value + 1; }
static long second(long value) { return value + 2; }
static void *choose(void) { return sink ? first : second; }
long chosen(long value) __attribute__((ifunc("choose")));

int main(void)
{
	long (*volatile with_junk)(long, long) = (void *)narrow;
	volatile int count = 5;
	// Only the first of these pages is ever in memory.
	char *pages = mmap(NULL, 2 << 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	char *volatile edge = memcpy(pages + (1 << 16) - 4, "edge", 4);
	char *volatile text = "needle in a haystack";

	by_value((struct span){ 1, -2 }, (struct sample){ 0.5, -3, 4, -5 }, (struct large){ { 0 }, 6 },
		 (struct point){ 1, 2 }, 7);
	puts("by_value 1 -2 -3 4 -5 6 7");
	printf("crowded 6 7 %ld\n", crowded(1, 2, 3, 4, 5, (struct span){ 6, 7 }, 8));
	printf("floats 11 12 %ld\n", floats(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18));
	with_junk(0x7f00, 0x7ffe);
	puts("narrow 0 -2");
	printf("chosen 40 %ld\n", chosen(40));
	printf("open %d\n", open("/missing", O_RDONLY));
	sink = strlen(text);
	puts("strlen needle");
	DTRACE_PROBE2(shop, item, edge, 4);
	DTRACE_PROBE2(shop, item, text, 6);
	puts("item edge\nitem needle");

	for (long value = 0; value < sink + 2 && value < 2; value++)
		cloned(3, value);
	inlined(sink);
	loops(&count);
	fails();
	named(text);
	named(pages + (1 << 16));
}
