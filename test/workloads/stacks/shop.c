// One of several programs that do the same in different languages; rules.mk describes them.
#include <stdio.h>
#include <sys/prctl.h>
#include <time.h>

// Without this the compiler would inline, merge or clone such small functions.
#define KEPT __attribute__((noipa))

static long pricing_ns, reporting_ns;
static volatile unsigned checksum;

static long cpu_ns(void)
{
	struct timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

KEPT long spend(long ns)
{
	long began = cpu_ns(), spent = 0;

	for (; spent < ns; spent = cpu_ns() - began)
		for (unsigned n = 0; n < 500000; n++)
			checksum = checksum * 31 + n;
	return spent;
}

KEPT void price_orders(long part_ns)
{
	pricing_ns += spend(3 * part_ns);
}

KEPT void write_report(long part_ns)
{
	reporting_ns += spend(part_ns);
}

KEPT void handle_request(long rounds, long part_ns)
{
	while (rounds-- > 0) {
		price_orders(part_ns);
		write_report(part_ns);
	}
}

KEPT void serve(void)
{
	char name[16];
	long rounds, part_ms;

	while (scanf("%15s %ld %ld", name, &rounds, &part_ms) == 3) {
		pricing_ns = reporting_ns = 0;
		prctl(PR_SET_NAME, name);
		handle_request(rounds, part_ms * 1000000);
		prctl(PR_SET_NAME, "waiting");
		printf("done %s %ld %ld\n", name, pricing_ns, reporting_ns);
		fflush(stdout);
	}
}

int main(void)
{
	serve();
	return 0;
}
