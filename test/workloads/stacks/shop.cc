// One of several programs that do the same in different languages; rules.mk describes them.
#include <ctime>
#include <iostream>
#include <string>
#include <sys/prctl.h>

// Without this the compiler would inline, merge or clone such small functions.
#define KEPT __attribute__((noipa))

namespace shop {

volatile unsigned checksum;

long cpuNs()
{
	timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	return time.tv_sec * 1000000000 + time.tv_nsec;
}

template <typename Number> KEPT Number spend(Number ns)
{
	Number began = cpuNs(), spent = 0;

	for (; spent < ns; spent = cpuNs() - began)
		for (unsigned n = 0; n < 500000; n++)
			checksum = checksum * 31 + n;
	return spent;
}

struct Till {
	long pricingNs = 0, reportingNs = 0;

	KEPT void priceOrders(long partNs) { pricingNs += spend(3 * partNs); }
	KEPT void writeReport(long partNs) { reportingNs += spend(partNs); }

	KEPT void handleRequest(long rounds, long partNs)
	{
		while (rounds-- > 0) {
			priceOrders(partNs);
			writeReport(partNs);
		}
	}
};

KEPT void serve()
{
	std::string name;
	long rounds, partMs;

	while (std::cin >> name >> rounds >> partMs) {
		Till till;

		prctl(PR_SET_NAME, name.c_str());
		till.handleRequest(rounds, partMs * 1000000);
		prctl(PR_SET_NAME, "waiting");
		std::cout << "done " << name << " " << till.pricingNs << " " << till.reportingNs << std::endl;
	}
}

}

int main()
{
	shop::serve();
	return 0;
}
