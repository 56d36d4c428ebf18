// Spends known times in known functions, and prints its own measure of each in nanoseconds.
#include <stdio.h>
#include <time.h>

static long now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

static long spin(long wanted_ns)
{
	long began = now(CLOCK_THREAD_CPUTIME_ID);

	while (now(CLOCK_THREAD_CPUTIME_ID) - began < wanted_ns)
		for (volatile int count = 0; count < 1000000; count++);
	return now(CLOCK_THREAD_CPUTIME_ID) - began;
}

static long price_orders(void) { return spin(900000000); }
static long write_report(void) { return spin(300000000); }

static long wait_for_stock(void)
{
	long began = now(CLOCK_MONOTONIC);

	for (int round = 0; round < 5; round++)
		nanosleep(&(struct timespec){ 0, 100000000 }, NULL);
	return now(CLOCK_MONOTONIC) - began;
}

int main(void)
{
	long pricing = price_orders(), reporting = write_report();

	printf("%ld %ld %ld\n", pricing, reporting, wait_for_stock());
}
