// For each line on stdin, reads the clock for that many milliseconds, and prints the percentage of the time that
// interrupts took from it. A longer gap is another process's turn, and counts for neither side.
#include <stdio.h>
#include <time.h>

#define SHORTEST_NS 1000
#define LONGEST_NS 500000

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

int main(void)
{
	for (long ms; scanf("%ld", &ms) == 1; fflush(stdout)) {
		long counted_ns = 0, lost_ns = 0;

		for (long last = now(), time; counted_ns < ms * 1000000; last = time) {
			long gap_ns = (time = now()) - last;

			counted_ns += gap_ns < LONGEST_NS ? gap_ns : 0;
			lost_ns += gap_ns > SHORTEST_NS && gap_ns < LONGEST_NS ? gap_ns : 0;
		}
		printf("%f\n", 100.0 * lost_ns / counted_ns);
	}
}
