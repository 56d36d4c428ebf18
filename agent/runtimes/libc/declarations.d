// The C library's common structs, and names and types for the arguments of glibc's USDT probes.
// Sources: the headers of glibc and musl, which probes/types/runtime-declarations.spec.ts compares with the
// structs; and for the memory probes, manual/probes.texi in glibc.

// Each struct has the members that glibc and musl share on 64-bit Linux. struct stat differs between
// architectures, so it is in the files beside this file.
typedef u64 dev_t;
struct timespec { long tv_sec, tv_nsec; };
struct timeval { long tv_sec, tv_usec; };
struct itimerspec { struct timespec it_interval, it_value; };
struct tm {
	int tm_sec, tm_min, tm_hour, tm_mday, tm_mon, tm_year, tm_wday, tm_yday, tm_isdst;
	long tm_gmtoff;
	char *tm_zone;
};
struct iovec { void *iov_base; size_t iov_len; };
struct pollfd { int fd; short events, revents; };
struct rlimit { u64 rlim_cur, rlim_max; };
struct dirent { u64 d_ino; long d_off; u16 d_reclen; u8 d_type; char d_name[256]; };
struct utsname { char sysname[65], nodename[65], release[65], version[65], machine[65], domainname[65]; };
struct passwd { char *pw_name, *pw_passwd; u32 pw_uid, pw_gid; char *pw_gecos, *pw_dir, *pw_shell; };
struct sockaddr { u16 sa_family; char sa_data[14]; };
struct in_addr { u32 s_addr; };
struct in6_addr { u8 s6_addr[16]; };
struct sockaddr_in { u16 sin_family, sin_port; struct in_addr sin_addr; u8 sin_zero[8]; };
struct sockaddr_in6 {
	u16 sin6_family, sin6_port;
	u32 sin6_flowinfo;
	struct in6_addr sin6_addr;
	u32 sin6_scope_id;
};
struct sockaddr_un { u16 sun_family; char sun_path[108]; };
struct msghdr {
	void *msg_name;
	u32 msg_namelen;
	struct iovec *msg_iov;
	size_t msg_iovlen;
	void *msg_control;
	size_t msg_controllen;
	int msg_flags;
};
struct addrinfo {
	int ai_flags, ai_family, ai_socktype, ai_protocol;
	u32 ai_addrlen;
	struct sockaddr *ai_addr;
	char *ai_canonname;
	struct addrinfo *ai_next;
};
struct hostent { char *h_name, **h_aliases; int h_addrtype, h_length; char **h_addr_list; };

provider libc {
	probe pthread_create(pthread_t *thread, void *attributes, void *start, void *argument);
	probe pthread_start(pthread_t thread, void *start, void *argument);
	probe pthread_join(pthread_t thread);
	probe mutex_init(void *mutex);
	probe mutex_destroy(void *mutex);
	probe mutex_entry(void *mutex);
	probe mutex_acquired(void *mutex);
	probe mutex_release(void *mutex);
	probe cond_destroy(void *condition);
	probe cond_signal(void *condition);
	probe cond_broadcast(void *condition);
	probe cond_wait(void *condition, void *mutex);
	probe setjmp(void *buffer, int value, void *target);
	probe longjmp(void *buffer, int value, void *target);
	probe longjmp_target(void *buffer, int value, void *target);
	probe memory_sbrk_more(void *address, size_t size);
	probe memory_sbrk_less(void *address, size_t size);
	probe memory_heap_new(void *heap, size_t size);
	probe memory_heap_free(void *heap, size_t size);
	probe memory_heap_more(void *heap, size_t size);
	probe memory_heap_less(void *heap, size_t size);
	probe memory_malloc_retry(size_t size);
	probe memory_calloc_retry(size_t size);
	probe memory_realloc_retry(size_t size, void *block);
	probe memory_arena_new(void *arena, size_t size);
	probe memory_arena_retry(size_t size, void *arena);
};

// Before glibc 2.34, the thread probes were in libpthread and had its name as their provider.
provider libpthread {
	probe pthread_create(pthread_t *thread, void *attributes, void *start, void *argument);
	probe pthread_start(pthread_t thread, void *start, void *argument);
	probe pthread_join(pthread_t thread);
	probe mutex_init(void *mutex);
	probe mutex_destroy(void *mutex);
	probe mutex_entry(void *mutex);
	probe mutex_acquired(void *mutex);
	probe mutex_release(void *mutex);
	probe cond_destroy(void *condition);
	probe cond_signal(void *condition);
	probe cond_broadcast(void *condition);
	probe cond_wait(void *condition, void *mutex);
};
