// The C library's common structs, with the members that glibc and musl share on 64-bit Linux.
import type { Architecture } from "../registers.ts";

const STAT_TIMES = "struct timespec st_atim, st_mtim, st_ctim;";

const BY_ARCHITECTURE: Record<Architecture, string> = {
  x64: `struct stat { u64 st_dev, st_ino, st_nlink; u32 st_mode, st_uid, st_gid, __padding; u64 st_rdev;
    long st_size, st_blksize, st_blocks; ${STAT_TIMES} long __reserved[3]; };`,
  arm64: `struct stat { u64 st_dev, st_ino; u32 st_mode, st_nlink, st_uid, st_gid; u64 st_rdev, __padding;
    long st_size; int st_blksize, __gap; long st_blocks; ${STAT_TIMES} int __reserved[2]; };`,
};

const SHARED = `
typedef u64 dev_t;
struct timespec { long tv_sec, tv_nsec; };
struct timeval { long tv_sec, tv_usec; };
struct itimerspec { struct timespec it_interval, it_value; };
struct tm { int tm_sec, tm_min, tm_hour, tm_mday, tm_mon, tm_year, tm_wday, tm_yday, tm_isdst; long tm_gmtoff; char *tm_zone; };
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
struct sockaddr_in6 { u16 sin6_family, sin6_port; u32 sin6_flowinfo; struct in6_addr sin6_addr; u32 sin6_scope_id; };
struct sockaddr_un { u16 sun_family; char sun_path[108]; };
struct msghdr { void *msg_name; u32 msg_namelen; struct iovec *msg_iov; size_t msg_iovlen; void *msg_control;
  size_t msg_controllen; int msg_flags; };
struct addrinfo { int ai_flags, ai_family, ai_socktype, ai_protocol; u32 ai_addrlen; struct sockaddr *ai_addr;
  char *ai_canonname; struct addrinfo *ai_next; };
struct hostent { char *h_name, **h_aliases; int h_addrtype, h_length; char **h_addr_list; };
`;

export function libcDeclarations(arch: Architecture): string {
  return SHARED + BY_ARCHITECTURE[arch];
}

const CONSTANTS = `
NULL=0 false=0 true=1 AT_FDCWD=-100 STDIN_FILENO=0 STDOUT_FILENO=1 STDERR_FILENO=2 O_RDONLY=0 O_WRONLY=1
O_RDWR=2 O_ACCMODE=3 O_CREAT=0o100 O_EXCL=0o200 O_TRUNC=0o1000 O_APPEND=0o2000 O_NONBLOCK=0o4000
O_CLOEXEC=0o2000000 AF_UNIX=1 AF_INET=2 AF_INET6=10 SOCK_STREAM=1 SOCK_DGRAM=2 PROT_READ=1 PROT_WRITE=2
PROT_EXEC=4 MAP_SHARED=1 MAP_PRIVATE=2 MAP_ANONYMOUS=0x20 EPERM=1 ENOENT=2 EINTR=4 EIO=5 EBADF=9 EAGAIN=11
ENOMEM=12 EACCES=13 EEXIST=17 EINVAL=22 EMFILE=24 ENOSPC=28 EPIPE=32 ECONNRESET=104 ETIMEDOUT=110
ECONNREFUSED=111 EINPROGRESS=115
`;

/** Macros that have the same value on every architecture that we run on. */
export const LIBC_CONSTANTS: ReadonlyMap<string, number> = new Map(
  Array.from(CONSTANTS.matchAll(/(\w+)=(\S+)/g), ([, name = "", value]) => [name, Number(value)]),
);
