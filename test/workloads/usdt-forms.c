// Fires probes whose arguments compilers place in every way that they can, and prints the true values.
#include <stdint.h>
#include <sys/sdt.h>

int printf(const char *format, ...);

#define APART __attribute__((noinline))
#define VISIBLE __attribute__((visibility("hidden")))

VISIBLE int8_t bytes[] = { 1, -2, 3, -4, 5, -128 };
VISIBLE int16_t shorts[] = { 1, -2, 3, -32768, 5, 6 };
VISIBLE int32_t ints[] = { 1, -2, 3, INT32_MIN, 5, 6 };
VISIBLE uint64_t longs[] = { 1, 2, 3, UINT64_MAX - 4, 5, 6 };
VISIBLE struct { int32_t first; uint16_t second; int64_t third; } record = { -9, 65535, INT64_MIN };
VISIBLE __thread int32_t per_thread = -77;
VISIBLE volatile long three = 3;
VISIBLE volatile double half = 0.5;

#define TWELVE "%d %u %d %u %d %u %ld %lu %d %u %ld %lu\n"

APART void widths(int8_t a, uint8_t b, int16_t c, uint16_t d, int32_t e, uint32_t f, int64_t g, uint64_t h,
		  int8_t i, uint32_t j, int64_t k, uint64_t l)
{
	DTRACE_PROBE12(forms, widths, a, b, c, d, e, f, g, h, i, j, k, l);
	printf("widths " TWELVE, a, b, c, d, e, f, g, h, i, j, k, l);
}

// A second site of the same probe, with other operands.
APART void constants(void)
{
	DTRACE_PROBE12(forms, widths, (int8_t)-1, (uint8_t)255, (int16_t)-300, (uint16_t)65535, -70000, 4000000000u,
		       INT64_MIN, UINT64_MAX, (int8_t)127, 0u, -5L, 1UL << 63);
	printf("widths " TWELVE, -1, 255, -300, 65535, -70000, 4000000000u, INT64_MIN, UINT64_MAX, 127, 0, -5L, 1UL << 63);
}

#define FOUR(name, a, b, c, d)                     \
	DTRACE_PROBE4(forms, name, a, b, c, d);    \
	printf(#name " %ld %ld %ld %ld\n", (long)(a), (long)(b), (long)(c), (long)(d))

APART void indexed(int8_t *b, int16_t *s, int32_t *i, uint64_t *l, long n)
{
	FOUR(indexed, b[n], s[n], i[n], l[n]);
	FOUR(indexed, b[n - 2], s[n - 2], i[n - 2], l[n - 2]);
}

APART void globals(long n)
{
	FOUR(globals, record.first, record.second, record.third, per_thread);
	FOUR(globals, bytes[n], shorts[n], ints[n], longs[n]);
	FOUR(globals, bytes[5], shorts[3], ints[1], longs[3]);
}

#ifdef __x86_64__
// Forms that compilers choose only now and then.
APART void rare(void)
{
	asm volatile(STAP_PROBE_ASM(forms, rare, -1@%%ah 2@%%ax -4@%%eax 1@%%al) : : "a"(0x1111111180008102) : "memory");
	printf("rare -127 33026 -2147450622 2\n");
}

APART void vector(long plain)
{
	asm volatile(STAP_PROBE_ASM(forms, vector, 8f@%0 -4@ints+4(%%rip) -8@%1) : : "x"(half), "r"(plain) : "memory");
}
#else
static void rare(void) {}
static void vector(long plain) {}
#endif

int main(void)
{
	long n = three;

	// BPF cannot page memory in, and a real program has used what it passes.
	bytes[0] = shorts[0] = ints[0] = longs[0] = n;
	record.first -= n;
	per_thread -= n;
	widths(-125 - n, 252 + n, -32765 - n, 65532 + n, INT32_MIN + n, UINT32_MAX - n, INT64_MIN + n, UINT64_MAX - n, n,
	       n, -n, n);
	constants();
	indexed(bytes, shorts, ints, longs, n);
	globals(n);
	rare();
	vector(-n);
	return 0;
}
