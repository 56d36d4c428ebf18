// Names and types for the arguments of CPython's USDT probes.
// Source: Include/pydtrace.d in github.com/python/cpython.

provider python {
	probe gc__start(int generation);
	probe gc__done(long collected);
	probe function__entry(char *filename, char *function, int line);
	probe function__return(char *filename, char *function, int line);
	probe line(char *filename, char *function, int line);
	probe import__find__load__start(char *module);
	probe import__find__load__done(char *module, int found);
	probe audit(char *event, void *arguments);
};
