// Not an interpreter: a stand-in that has only some of CPython's probes.
#include <sys/sdt.h>

void Py_Initialize(void)
{
#ifdef GC_PROBES
	DTRACE_PROBE1(python, gc__start, 2);
	DTRACE_PROBE1(python, gc__done, 7L);
#else
	DTRACE_PROBE(python, function__entry);
	DTRACE_PROBE(python, line);
#endif
}

int main(void)
{
	Py_Initialize();
	return 0;
}
