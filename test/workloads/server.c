// Calls handle_request(VARIANT) and malloc(12345) ten times a second.
#include <stdlib.h>
#include <unistd.h>

#if VARIANT == 2
// Puts handle_request at another offset than in the first variant.
__attribute__((used)) static void padding(void)
{
	asm volatile(".fill 777, 1, 0x90");
}
#endif

__attribute__((noipa)) void handle_request(long variant)
{
	void *volatile block = malloc(12345);

	free(block);
}

int main(int argc, char **argv)
{
	for (long left = argc > 1 ? atol(argv[1]) : -1; left; left--) {
		handle_request(VARIANT);
		usleep(argc > 1 ? 0 : 100000);
	}
	return 0;
}
