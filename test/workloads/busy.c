// Spends known times in known functions, and prints its own measure of each in nanoseconds.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static long now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

// Stands still only while we queue for a CPU. Unlike the CPU clock, it includes a hypervisor's share.
static long now_less_queueing(void)
{
	FILE *statistics = fopen("/proc/self/schedstat", "r");
	long queued;

	if (!statistics || fscanf(statistics, "%*d %ld", &queued) != 1) {
		perror("/proc/self/schedstat");
		exit(1);
	}
	fclose(statistics);
	return now(CLOCK_MONOTONIC) - queued;
}

static long spin(long wanted_ns)
{
	long began = now(CLOCK_THREAD_CPUTIME_ID);

	while (now(CLOCK_THREAD_CPUTIME_ID) - began < wanted_ns)
		for (volatile int count = 0; count < 1000000; count++);
	return now(CLOCK_THREAD_CPUTIME_ID) - began;
}

static long price_orders(void) { return spin(1500000000); }
static long write_report(void) { return spin(600000000); }

static long wait_for_stock(void)
{
	long began = now(CLOCK_MONOTONIC);

	for (int round = 0; round < 5; round++)
		nanosleep(&(struct timespec){ 0, 100000000 }, NULL);
	return now(CLOCK_MONOTONIC) - began;
}

int main(void)
{
	long began = now_less_queueing();
	long pricing = price_orders(), priced = now_less_queueing();
	long reporting = write_report(), reported = now_less_queueing();

	printf("{\"price_orders\": {\"ranNs\": %ld, \"heldNs\": %ld}, ", pricing, priced - began);
	printf("\"write_report\": {\"ranNs\": %ld, \"heldNs\": %ld}, ", reporting, reported - priced);
	printf("\"sleptNs\": %ld}\n", wait_for_stock());
}
