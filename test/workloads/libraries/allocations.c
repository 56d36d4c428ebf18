// For each line of input, uses every function of its allocator, and prints as JSON what each of its own functions
// has left allocated. It is built as C and as C++. With PREFIX, it calls a jemalloc whose names have that prefix.
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
#include <new>
extern "C" {
#endif

#define JOIN(a, b) a##b
#define NAMED(prefix, name) JOIN(prefix, name)
#ifdef PREFIX
#define OWN(name) NAMED(PREFIX, name)
void *OWN(malloc)(size_t), *OWN(calloc)(size_t, size_t), *OWN(realloc)(void *, size_t), OWN(free)(void *);
void *OWN(aligned_alloc)(size_t, size_t), *OWN(memalign)(size_t, size_t), *OWN(valloc)(size_t);
int OWN(posix_memalign)(void **, size_t, size_t);
#else
#define OWN(name) name
#endif

// A case is a function that the trace must name as the caller. It runs if the allocator has what it needs.
#define CASE(name) __attribute__((noipa)) static void name(void)
#define LEAVES(bytes, block) leave(__func__, bytes, block)
#define RUN(name) for (int round = 0; round < 3; round++) name()

static volatile size_t too_much = (size_t)1 << 60, nothing;
static void *volatile last, *volatile null;
static char text[3000];

static void leave(const char *function, size_t bytes, void *block)
{
	if (!(last = block))
		abort();
	printf("[\"%s\",%zu],", function, bytes);
}

static void must_fail(void *block)
{
	if ((last = block))
		abort();
}

__attribute__((noipa)) static void *tidy(size_t bytes) { return last = OWN(malloc)(bytes), last; }
static void *free_block(void *block) { return OWN(free)(block), null; }

CASE(plain) { LEAVES(1001, OWN(malloc)(1001)); }
CASE(large) { LEAVES(3000001, OWN(malloc)(3000001)); }
CASE(empty) { LEAVES(0, OWN(malloc)(nothing)); }
CASE(zeroed) { LEAVES(3030, OWN(calloc)(10, 303)); }
CASE(aligned) { LEAVES(1024, OWN(aligned_alloc)(512, 1024)); }
CASE(old_aligned) { LEAVES(1003, OWN(memalign)(256, 1003)); }
CASE(page_aligned) { LEAVES(1004, OWN(valloc)(1004)); }
CASE(realloc_null) { LEAVES(1005, OWN(realloc)(null, 1005)); }
CASE(realloc_moved) { LEAVES(700000, OWN(realloc)(tidy(10), 700000)); }
CASE(realloc_in_place) { LEAVES(1006, OWN(realloc)(tidy(1007), 1006)); }

CASE(realloc_failed)
{
	LEAVES(1008, OWN(malloc)(1008));
	must_fail(OWN(realloc)(last, too_much));
}

// Some allocators free the block, and others give an empty one.
CASE(realloc_zero)
{
	if ((last = OWN(realloc)(tidy(1009), nothing)))
		LEAVES(0, last);
}

CASE(posix)
{
	void *block = NULL;

	LEAVES(1010, OWN(posix_memalign)(&block, 64, 1010) ? NULL : block);
	// A failure leaves the pointer as it is.
	if (OWN(posix_memalign)(&block, 3, 77) != EINVAL)
		abort();
}

CASE(failures)
{
	must_fail(OWN(malloc)(too_much));
	must_fail(OWN(calloc)(too_much, 16));
}

CASE(freed)
{
	pthread_t thread;

	OWN(free)(tidy(1011));
	OWN(free)(null);
	pthread_create(&thread, NULL, free_block, tidy(1012));
	pthread_join(thread, NULL);
}

#ifndef PREFIX
CASE(copied) { LEAVES(sizeof(text), strdup(text)); }
CASE(copied_in_part) { LEAVES(1013, strndup(text, 1012)); }
CASE(array_grown) { LEAVES(7 * 1014, reallocarray(tidy(5), 7, 1014)); }

// The product wraps around to zero.
CASE(array_overflowed)
{
	LEAVES(1015, malloc(1015));
	must_fail(reallocarray(last, too_much, 16));
}
#endif

#ifdef WITH_PVALLOC
CASE(whole_pages) { LEAVES(1016, pvalloc(1016)); }
#endif

#ifdef WITH_JEMALLOC
void *OWN(mallocx)(size_t, int), *OWN(rallocx)(void *, size_t, int);
void OWN(dallocx)(void *, int), OWN(sdallocx)(void *, size_t, int);
size_t OWN(xallocx)(void *, size_t, size_t, int);

CASE(extended)
{
	LEAVES(1020, OWN(mallocx)(1020, 0));
	// A small block cannot grow in place.
	if (OWN(xallocx)(last, 90000, 0, 0) >= 90000)
		abort();
	must_fail(OWN(rallocx)(last, too_much, 0));
	LEAVES(50000, OWN(rallocx)(tidy(9), 50000, 0));
	last = tidy(1021);
	LEAVES(1023, OWN(xallocx)(last, 1023, 0, 0) >= 1023 ? last : NULL);
	OWN(dallocx)(tidy(1022), 0);
	OWN(sdallocx)(tidy(1023), 1023, 0);
}
#endif

#ifdef WITH_TCMALLOC
void *tc_malloc(size_t), *tc_malloc_skip_new_handler(size_t), *tc_new(size_t), tc_free_sized(void *, size_t), tc_delete(void *);

CASE(extended)
{
	LEAVES(1030, tc_malloc(1030));
	LEAVES(1031, tc_malloc_skip_new_handler(1031));
	LEAVES(1032, tc_new(1032));
	tc_free_sized(tidy(1033), 1033);
	tc_delete(tc_new(1034));
}
#endif

#ifdef WITH_MIMALLOC
void *mi_zalloc(size_t), *mi_malloc_small(size_t), *mi_malloc_aligned(size_t, size_t), *mi_mallocn(size_t, size_t);
void *mi_reallocf(void *, size_t), *mi_strdup(const char *), *mi_new_n(size_t, size_t), mi_free_size(void *, size_t);
void *mi_heap_new(void), *mi_heap_malloc(void *, size_t), mi_heap_destroy(void *), mi_heap_delete(void *);

// mimalloc allocates each heap's own struct, and frees it with the heap.
__attribute__((noipa)) static void *new_heap(void) { return last = mi_heap_new(), last; }

CASE(extended)
{
	LEAVES(1040, mi_zalloc(1040));
	LEAVES(41, mi_malloc_small(41));
	LEAVES(1042, mi_malloc_aligned(1042, 4096));
	LEAVES(3 * 1043, mi_mallocn(3, 1043));
	LEAVES(3 * 1044, mi_new_n(3, 1044));
	LEAVES(sizeof(text), mi_strdup(text));
	must_fail(mi_reallocf(tidy(1045), too_much));
	mi_free_size(tidy(1046), 1046);

	void *heap = new_heap();

	LEAVES(1047, mi_heap_malloc(heap, 1047));
	mi_heap_delete(heap);
	heap = new_heap();
	last = mi_heap_malloc(heap, 1048);
	mi_heap_destroy(heap);
}
#endif

#ifdef __cplusplus
static constexpr std::align_val_t wide{ 256 };

CASE(news)
{
	LEAVES(0, operator new(nothing));
	LEAVES(1050, operator new(1050));
	LEAVES(100051, operator new[](100051));
	LEAVES(1052, operator new(1052, std::nothrow));
	LEAVES(1053, operator new[](1053, std::nothrow));
	LEAVES(1054, operator new(1054, wide));
	LEAVES(1055, operator new[](1055, wide));
	LEAVES(1056, operator new(1056, wide, std::nothrow));
	LEAVES(1057, operator new[](1057, wide, std::nothrow));
	must_fail(operator new(too_much, std::nothrow));
}

// The blocks exist all at once, or a missed delete would be hidden when the next block took its address.
CASE(deletes)
{
	void *blocks[12];

	for (int i = 0; i < 12; i++)
		blocks[i] = i < 3 ? operator new(2060) : i < 6 ? operator new[](2060) : i < 9 ? operator new(2060, wide) : operator new[](2060, wide);
	operator delete(blocks[0]);
	operator delete(blocks[1], 2060);
	operator delete(blocks[2], std::nothrow);
	operator delete[](blocks[3]);
	operator delete[](blocks[4], 2060);
	operator delete[](blocks[5], std::nothrow);
	operator delete(blocks[6], wide);
	operator delete(blocks[7], 2060, wide);
	operator delete(blocks[8], wide, std::nothrow);
	operator delete[](blocks[9], wide);
	operator delete[](blocks[10], 2060, wide);
	operator delete[](blocks[11], wide, std::nothrow);
}

CASE(below_a_throw) { LEAVES(1070, malloc(1070)), LEAVES(1071, operator new(1071)); }

// Built as C, mimalloc aborts instead of throwing.
CASE(thrown)
{
#ifndef WITH_MIMALLOC
	try {
		must_fail(operator new(too_much));
	} catch (const std::bad_alloc &) {
	}
#endif
	below_a_throw();
	last = NULL;
}
}
#endif

int main(void)
{
	memset(text, 'x', sizeof(text) - 1);
	do {
		printf("[");
		RUN(plain); RUN(large); RUN(empty); RUN(zeroed); RUN(aligned); RUN(old_aligned); RUN(page_aligned); RUN(posix);
		RUN(realloc_null); RUN(realloc_moved); RUN(realloc_in_place); RUN(realloc_failed); RUN(realloc_zero);
		RUN(failures); RUN(freed);
#ifndef PREFIX
		RUN(copied); RUN(copied_in_part); RUN(array_grown); RUN(array_overflowed);
#endif
#ifdef WITH_PVALLOC
		RUN(whole_pages);
#endif
#if defined(WITH_JEMALLOC) || defined(WITH_TCMALLOC) || defined(WITH_MIMALLOC)
		RUN(extended);
#endif
#ifdef __cplusplus
		RUN(news); RUN(thrown); RUN(deletes);
#endif
		puts("null]");
		fflush(stdout);
	} while (getchar() != EOF);
}
