// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The calls that have a name here, each with a letter for each argument:
//   d int   l long   x flags   o mode   p pointer   s string   f folder descriptor   a socket address
#pragma once

#include <tracegadget/syscall.h>

#define COMMON_CALLS(X) \
	X(read, "dpl") X(write, "dpl") X(close, "d") X(lseek, "dld") X(pread64, "dpll") \
	X(pwrite64, "dpll") X(readv, "dpd") X(writev, "dpd") X(preadv, "dpdl") X(pwritev, "dpdl") \
	X(sendfile, "ddpl") X(splice, "dpdplx") X(copy_file_range, "dpdplx") \
	X(openat, "fsxo") X(openat2, "fspl") X(close_range, "ddx") X(newfstatat, "fspx") \
	X(fstat, "dp") X(statx, "fsxxp") X(statfs, "sp") X(fstatfs, "dp") X(faccessat, "fso") \
	X(faccessat2, "fsox") X(readlinkat, "fspl") X(getdents64, "dpd") X(getcwd, "pl") \
	X(chdir, "s") X(fchdir, "d") X(chroot, "s") \
	X(mkdirat, "fso") X(mknodat, "fsox") X(unlinkat, "fsx") X(renameat, "fsfs") \
	X(renameat2, "fsfsx") X(linkat, "fsfsx") X(symlinkat, "sfs") X(fchmod, "do") \
	X(fchmodat, "fso") X(fchown, "ddd") X(fchownat, "fsddx") X(utimensat, "fspx") \
	X(truncate, "sl") X(ftruncate, "dl") X(fallocate, "dxll") X(fadvise64, "dlld") X(fsync, "d") \
	X(fdatasync, "d") X(sync, "") X(flock, "dx") X(umask, "o") \
	X(getxattr, "sspl") X(lgetxattr, "sspl") X(fgetxattr, "dspl") X(setxattr, "ssplx") \
	X(listxattr, "spl") X(fcntl, "ddp") X(ioctl, "dxp") X(dup, "d") X(dup3, "ddx") \
	X(pipe2, "px") X(memfd_create, "sx") X(eventfd2, "dx") X(inotify_init1, "x") \
	X(inotify_add_watch, "dsx") X(timerfd_create, "dx") X(timerfd_settime, "dxpp") \
	X(signalfd4, "dplx") \
	X(mount, "sssxp") X(umount2, "sx") X(pivot_root, "ss") X(unshare, "x") X(setns, "dx") \
	X(mmap, "plxxdl") X(munmap, "pl") X(mprotect, "plx") X(mremap, "pllxp") X(madvise, "pld") \
	X(brk, "p") X(msync, "plx") X(mlock, "pl") X(membarrier, "dx") \
	X(socket, "dxd") X(socketpair, "dxdp") X(bind, "dad") X(listen, "dd") X(accept, "dap") \
	X(accept4, "dapx") X(connect, "dad") X(shutdown, "dd") X(getsockname, "dap") \
	X(getpeername, "dap") X(setsockopt, "dddpd") X(getsockopt, "dddpp") X(sendto, "dplxad") \
	X(recvfrom, "dplxap") X(sendmsg, "dpx") X(recvmsg, "dpx") X(sendmmsg, "dpdx") \
	X(recvmmsg, "dpdxp") \
	X(epoll_create1, "x") X(epoll_ctl, "dddp") X(epoll_pwait, "dpddpl") \
	X(epoll_pwait2, "dpdppl") X(ppoll, "pdppl") X(pselect6, "dppppp") X(io_uring_setup, "dp") \
	X(io_uring_enter, "dddxpl") X(futex, "pxdppx") X(set_robust_list, "pl") X(rseq, "pdxx") \
	X(clone, "ppppp") X(clone3, "pl") X(execve, "spp") X(execveat, "fsppx") X(exit, "d") \
	X(exit_group, "d") X(wait4, "dpxp") X(waitid, "ddpxp") X(kill, "dd") X(tkill, "dd") \
	X(tgkill, "ddd") X(pidfd_open, "dx") X(set_tid_address, "p") X(prctl, "dpppp") \
	X(seccomp, "dxp") X(ptrace, "ddpp") X(bpf, "dpd") \
	X(rt_sigaction, "dppl") X(rt_sigprocmask, "dppl") X(rt_sigreturn, "") X(rt_sigsuspend, "pl") \
	X(rt_sigtimedwait, "pppl") X(sigaltstack, "pp") X(restart_syscall, "") \
	X(getpid, "") X(getppid, "") X(gettid, "") X(getuid, "") X(geteuid, "") X(getgid, "") \
	X(getegid, "") X(setuid, "d") X(setgid, "d") X(setresuid, "ddd") X(setresgid, "ddd") \
	X(getgroups, "dp") X(setgroups, "dp") X(setsid, "") X(setpgid, "dd") X(getpgid, "d") \
	X(capget, "pp") X(capset, "pp") \
	X(nanosleep, "pp") X(clock_nanosleep, "dxpp") X(clock_gettime, "dp") X(clock_getres, "dp") \
	X(gettimeofday, "pp") X(setitimer, "dpp") X(sched_yield, "") X(sched_getaffinity, "dlp") \
	X(sched_setaffinity, "dlp") X(getpriority, "dd") X(setpriority, "ddd") X(prlimit64, "ddpp") \
	X(getrusage, "dp") X(times, "p") X(sysinfo, "p") X(uname, "p") X(getrandom, "plx") \
	X(getcpu, "pp")

#ifdef __TARGET_ARCH_x86
#define OLDER_CALLS(X) \
	X(open, "sxo") X(creat, "so") X(stat, "sp") X(lstat, "sp") X(access, "so") \
	X(readlink, "spl") X(mkdir, "so") X(rmdir, "s") X(unlink, "s") X(rename, "ss") X(link, "ss") \
	X(symlink, "ss") X(chmod, "so") X(chown, "sdd") X(lchown, "sdd") X(dup2, "dd") X(pipe, "p") \
	X(poll, "pdd") X(select, "dpppp") X(epoll_create, "d") X(epoll_wait, "dpdd") X(fork, "") \
	X(vfork, "") X(pause, "") X(alarm, "d") X(getpgrp, "") X(time, "p") X(arch_prctl, "xp")
#else
#define OLDER_CALLS(X)
#endif

#define NAME(call, kinds) CALL_NAME_##call = __NR_##call,
enum call_name { COMMON_CALLS(NAME) OLDER_CALLS(NAME) };

#define KINDS(call, kinds) [__NR_##call] = kinds,
static const char kinds_by_number[512][8] = { COMMON_CALLS(KINDS) OLDER_CALLS(KINDS) };

#define IS_NAMED(call, kinds) [__NR_##call] = true,
static const bool is_named[512] = { COMMON_CALLS(IS_NAMED) OLDER_CALLS(IS_NAMED) };

// The letters, with the first in the lowest byte. Any other call shows six raw arguments.
static __always_inline __u64 argument_kinds(__u64 number)
{
	__u64 kinds = 'p' * 0x010101010101;

	barrier_var(number);
	if (number < 512 && is_named[number])
		bpf_probe_read_kernel(&kinds, sizeof(kinds), kinds_by_number[number]);
	return kinds;
}
