// For each line of input, leaks a known amount from each function and frees the rest.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static void *last;

static void leak_malloc(void) { last = malloc(1000); }
static void leak_calloc(void) { last = calloc(10, 30); }
static void leak_realloc(void) { last = realloc(realloc(NULL, 10), 70000); }
static void leak_aligned(void) { last = aligned_alloc(64, 128); }
static void leak_posix(void) { posix_memalign(&last, 64, 50); }
static void *tidy(void) { return malloc(500); }
static void fail(void) { last = malloc(1UL << 60); }

static void *free_elsewhere(void *block)
{
	free(block);
	return NULL;
}

int main(void)
{
	pthread_t thread;

	puts("ready");
	fflush(stdout);
	while (getchar() != EOF) {
		for (int i = 0; i < 20; i++) {
			leak_malloc();
			leak_calloc();
			leak_realloc();
			leak_aligned();
			leak_posix();
			fail();
			free(tidy());
		}
		pthread_create(&thread, NULL, free_elsewhere, tidy());
		pthread_join(thread, NULL);
		puts("done");
		fflush(stdout);
	}
}
