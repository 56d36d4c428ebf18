// Opens a file and fails an exec through the 32-bit system call interface.
int main(void)
{
	static char path[] = "/missing-32";
	static unsigned int argv[2];
	long result;

	argv[0] = (unsigned long)path;
	asm volatile("int $0x80" : "=a"(result) : "a"(5), "b"(path), "c"(1) : "memory");
	asm volatile("int $0x80" : "=a"(result) : "a"(11), "b"(path), "c"(argv), "d"(0) : "memory");
	return 0;
}
