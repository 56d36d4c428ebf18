// Answers each line on stdin with a line of JSON, in which it gives its own measure of what it did.
//   spin PERIOD_NS  runs two functions, and bounds how often a timer of that period can have fired in each
//   anything else   gives the nanoseconds for which it waited for the line
// It calls the kernel through syscall(), which leaves the frame pointer alone, so that every stack is whole.
#define _GNU_SOURCE
#include <err.h>
#include <sched.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

struct samples {
	long least, most;
};

static long now(void)
{
	struct timespec time;

	syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

static long context_switches(void)
{
	struct rusage usage;

	syscall(SYS_getrusage, RUSAGE_THREAD, &usage);
	return usage.ru_nvcsw + usage.ru_nivcsw;
}

// A periodic timer fires once in each period for which we keep the CPU, whatever its phase. We lose the
// CPU at a context switch, and also when the clock jumps, which means that a hypervisor took it. Each such
// break starts a new stretch. One firing may be delivered late across each end of a stretch.
static struct samples spin(long period_ns, long wanted)
{
	long switches = context_switches(), began = now(), stretch_began = began, last = began;
	long in_past_stretches = 0, in_stretch = 0;

	while (in_past_stretches + in_stretch < wanted) {
		for (volatile int count = 0; count < 100000; count++);
		long time = now(), switches_now = context_switches();

		if (switches_now != switches || time - last > period_ns / 2) {
			in_past_stretches += in_stretch;
			switches = switches_now;
			stretch_began = time = now();
		}
		last = time;
		in_stretch = (time - stretch_began) / period_ns;
		if (in_stretch > 0)
			in_stretch--;
	}
	return (struct samples){ wanted, (now() - began) / period_ns + 2 };
}

static struct samples price_orders(long period_ns) { return spin(period_ns, 40); }
static struct samples write_report(long period_ns) { return spin(period_ns, 20); }

// Each CPU's timer has its own phase, so we stay on one. Real-time priority keeps our stretches long
// however busy the machine is.
static void take_cpu(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	if (sched_setaffinity(0, sizeof(cpus), &cpus) || sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 1 }))
		err(1, "cannot take a CPU");
}

int main(void)
{
	char line[64];
	long period_ns;

	setlinebuf(stdout);
	puts("ready");
	for (long began = now(); fgets(line, sizeof(line), stdin); began = now()) {
		if (sscanf(line, "spin %ld", &period_ns) != 1) {
			printf("%ld\n", now() - began);
			continue;
		}
		take_cpu();
		struct samples pricing = price_orders(period_ns), reporting = write_report(period_ns);

		sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){ 0 });
		printf("{\"price_orders\": [%ld, %ld], \"write_report\": [%ld, %ld]}\n", pricing.least, pricing.most,
		       reporting.least, reporting.most);
	}
}
