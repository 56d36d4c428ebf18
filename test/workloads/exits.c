// A function for each way in which compilers let one end. It prints what each call returned.
// Usage: exits [unseen | overflow | avx | wait]
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#ifdef __clang__
#define KEEP __attribute__((noinline))
#else
#define KEEP __attribute__((noipa))
#endif
#define REPORT(function, argument) printf(#function " %d %d\n", argument, (int)function(argument))

static volatile int sink;
static const char *volatile digits = "0123456789";
static jmp_buf escape;

KEEP static int helper(int x) { return sink + x * 3; }
KEEP __attribute__((cold)) static int rarely(int x) { return sink - x; }
KEEP static int jumps_on_odd(int x)
{
	if (x & 1)
		longjmp(escape, 1);
	return x + sink;
}
static int (*volatile pointer)(int) = helper;

KEEP int several_returns(int x)
{
	if (x == 0)
		return 7;
	for (int i = 0; i < x; i++)
		if (helper(i) > 9)
			return -i;
	return x;
}

KEEP int tail_call(int x) { return helper(x + 1); }
KEEP int two_tail_calls(int x) { return tail_call(x * 2); }
KEEP int sometimes_tail_call(int x) { return x > 3 ? helper(x) : 1; }

KEEP int cold_part(int x)
{
	int first = helper(x);

	if (x == 5)
		return rarely(first) + rarely(x);
	return first + 1;
}

KEEP int switches(int x)
{
	switch (x) {
	case 0: return sink + 11;
	case 1: return helper(4);
	case 2: sink = 0; return 5;
	case 3: return sink * sink - 2;
	case 4: return sink ^ 77;
	case 5: return rarely(1);
	case 6: return sink | 8;
	}
	return -1;
}

KEEP int computed_goto(int x)
{
	static void *const steps[] = { &&add, &&leave, &&subtract };

	goto *steps[x % 3];
add:
	return x + sink + 100;
subtract:
	return helper(x) - 100;
leave:
	return sink;
}

KEEP int recursive(int x) { return x ? recursive(x - 1) * 2 + sink * x : 1; }
KEEP size_t ends_in_strlen(int x) { return strlen(digits + x); }
KEEP int ends_in_library(int x) { return close(1000 + x); }
KEEP int ends_in_pointer(int x) { return x & 1 ? pointer(x) : 2; }
KEEP int only_ends_in_pointer(int x) { return pointer(x); }
KEEP int left_by_longjmp(int x) { return jumps_on_odd(x); }

// The byte that it reads is also a return instruction's, and a probe there would change it.
#ifdef __x86_64__
int holds_data(int x), starts_with_avx(float x);
asm(".text\n.globl holds_data\n.type holds_data, @function\nholds_data:\n.cfi_startproc\n"
    "jmp 2f\n1: .byte 0xc3, 0xb8\n2: movzbl 1b(%rip), %eax\nadd %edi, %eax\nret\n"
    ".cfi_endproc\n.size holds_data, . - holds_data\n"
    // Its first instruction has the opcode of a conditional jump.
    ".globl starts_with_avx\n.type starts_with_avx, @function\nstarts_with_avx:\n"
    "vmovd %xmm0, %eax\nret\n.size starts_with_avx, . - starts_with_avx\n");
#else
KEEP int holds_data(int x) { return 0xc3 + x; }
#endif

// Calls that come through a pointer return to no place that the file shows.
static void call_unseen(void)
{
	int (*volatile function)(int) = ends_in_pointer;

	for (int x = 0; x < 8; x++)
		printf("ends_in_pointer %d %d\n", x, function(x));
	function = only_ends_in_pointer;
	for (int x = 0; x < 8; x++)
		printf("only_ends_in_pointer %d %d\n", x, function(x));
}

int main(int argc, char **argv)
{
	if (argc > 1 && !strcmp(argv[1], "wait"))
		return getchar();
	if (argc > 1 && !strcmp(argv[1], "unseen"))
		return call_unseen(), 0;
#ifdef __x86_64__
	if (argc > 1 && !strcmp(argv[1], "avx"))
		return REPORT(starts_with_avx, 1), 0;
#endif
	if (argc > 1)
		return sink = recursive(20000), 0;
	for (volatile int round = 0; round < 8; round++) {
		int x = round;

		// It shares its exits with those that jump to it.
		sink = helper(x) * 0;
		REPORT(several_returns, x);
		REPORT(two_tail_calls, x);
		REPORT(sometimes_tail_call, x);
		REPORT(cold_part, x);
		REPORT(switches, x);
		REPORT(computed_goto, x);
		REPORT(ends_in_strlen, x);
		REPORT(ends_in_library, x);
		REPORT(ends_in_pointer, x);
		REPORT(holds_data, x);
		if (!setjmp(escape))
			REPORT(left_by_longjmp, x);
		// The same exit, at the depth at which a call has just been abandoned.
		sink = jumps_on_odd(0);
	}
}
