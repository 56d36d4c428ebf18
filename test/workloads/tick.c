// A probe guarded by a semaphore, at two call sites.
#define _SDT_HAS_SEMAPHORES 1
#include <sys/sdt.h>

volatile unsigned short ticker_tick_semaphore __attribute__((section(".probes"), visibility("hidden")));

int tick_semaphore(void)
{
	return ticker_tick_semaphore;
}

void tick(long number)
{
	if (!ticker_tick_semaphore)
		return;
	if (number % 2) {
		DTRACE_PROBE1(ticker, tick, number);
	} else {
#ifdef SPREAD
		asm volatile(".rept 4096\nnop\n.endr");
		DTRACE_PROBE2(ticker, tick, number, 0);
		asm volatile(".rept 4096\nnop\n.endr");
#else
		DTRACE_PROBE2(ticker, tick, number, 0);
#endif
	}
}
