// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Says how to show each call's arguments, with a letter for each:
//   d int   l long   x flags   o mode   p pointer   s string   f folder descriptor
//   a socket address, with its length next   r one that the call returns, with a pointer to its length next
#pragma once

#include <tracegadget/syscall-names.h>

#define CALLS(X) \
	X(_llseek, "dxxpd") X(_newselect, "dpppp") X(_sysctl, "p") X(accept, "drp") X(accept4, "drpx") \
	X(access, "so") X(acct, "s") X(add_key, "sspld") X(adjtimex, "p") X(alarm, "d") X(arch_prctl, "xp") \
	X(bind, "dad") X(bpf, "dpd") X(brk, "p") X(cachestat, "dppx") X(capget, "pp") X(capset, "pp") \
	X(chdir, "s") X(chmod, "so") X(chown, "sdd") X(chown32, "sdd") X(chroot, "s") X(clock_adjtime, "dp") \
	X(clock_adjtime64, "dp") X(clock_getres, "dp") X(clock_getres_time64, "dp") X(clock_gettime, "dp") \
	X(clock_gettime64, "dp") X(clock_nanosleep, "dxpp") X(clock_nanosleep_time64, "dxpp") \
	X(clock_settime, "dp") X(clock_settime64, "dp") X(clone, "ppppp") X(clone3, "pl") X(close, "d") \
	X(close_range, "ddx") X(connect, "dad") X(copy_file_range, "dpdplx") X(creat, "so") \
	X(delete_module, "sx") X(dup, "d") X(dup2, "dd") X(dup3, "ddx") X(epoll_create, "d") \
	X(epoll_create1, "x") X(epoll_ctl, "dddp") X(epoll_pwait, "dpddpl") X(epoll_pwait2, "dpdppl") \
	X(epoll_wait, "dpdd") X(eventfd, "d") X(eventfd2, "dx") X(execve, "spp") X(execveat, "fsppx") \
	X(exit, "d") X(exit_group, "d") X(faccessat, "fso") X(faccessat2, "fsox") X(fadvise64, "dlld") \
	X(fallocate, "dxll") X(fanotify_init, "xx") X(fanotify_mark, "dxpfs") X(fchdir, "d") X(fchmod, "do") \
	X(fchmodat, "fso") X(fchmodat2, "fsox") X(fchown, "ddd") X(fchown32, "ddd") X(fchownat, "fsddx") \
	X(fchroot, "dx") X(fcntl, "ddp") X(fcntl64, "ddp") X(fdatasync, "d") X(fgetxattr, "dspl") \
	X(file_getattr, "fsplx") X(file_setattr, "fsplx") X(finit_module, "dpx") X(flistxattr, "dpl") \
	X(flock, "dx") X(fork, "") X(fremovexattr, "ds") X(fsconfig, "ddspd") X(fsetxattr, "dsplx") \
	X(fsmount, "dxx") X(fsopen, "sx") X(fspick, "fsx") X(fstat, "dp") X(fstat64, "dp") X(fstatat64, "fspx") \
	X(fstatfs, "dp") X(fstatfs64, "dlp") X(fsync, "d") X(ftruncate, "dl") X(futex, "pxdppx") \
	X(futex_requeue, "pxdd") X(futex_time64, "pxdppx") X(futex_wait, "plpxpd") X(futex_waitv, "pdxpd") \
	X(futex_wake, "ppdx") X(futimesat, "fsp") X(get_mempolicy, "pplpx") X(get_robust_list, "dpp") \
	X(get_thread_area, "p") X(getcpu, "pp") X(getcwd, "pl") X(getdents, "dpd") X(getdents64, "dpd") \
	X(getegid, "") X(getegid32, "") X(geteuid, "") X(geteuid32, "") X(getgid, "") X(getgid32, "") \
	X(getgroups, "dp") X(getgroups32, "dp") X(getitimer, "dp") X(getpeername, "drp") X(getpgid, "d") \
	X(getpgrp, "") X(getpid, "") X(getppid, "") X(getpriority, "dd") X(getrandom, "plx") X(getresgid, "ppp") \
	X(getresgid32, "ppp") X(getresuid, "ppp") X(getresuid32, "ppp") X(getrlimit, "dp") X(getrusage, "dp") \
	X(getsid, "d") X(getsockname, "drp") X(getsockopt, "dddpp") X(gettid, "") X(gettimeofday, "pp") \
	X(getuid, "") X(getuid32, "") X(getxattr, "sspl") X(getxattrat, "fsxspl") X(init_module, "plp") \
	X(inotify_add_watch, "dsx") X(inotify_init, "") X(inotify_init1, "x") X(inotify_rm_watch, "dd") \
	X(io_cancel, "ppp") X(io_destroy, "p") X(io_getevents, "pllpp") X(io_pgetevents, "pllppp") \
	X(io_pgetevents_time64, "pllppp") X(io_setup, "dp") X(io_submit, "plp") X(io_uring_enter, "dddxpl") \
	X(io_uring_register, "ddpd") X(io_uring_setup, "dp") X(ioctl, "dxp") X(ioperm, "ppd") X(iopl, "d") \
	X(ioprio_get, "dd") X(ioprio_set, "ddd") X(kcmp, "dddpp") X(kexec_file_load, "ddlpx") \
	X(kexec_load, "plpx") X(keyctl, "dpppp") X(kill, "dd") X(landlock_add_rule, "ddpx") \
	X(landlock_create_ruleset, "plx") X(landlock_restrict_self, "dx") X(lchown, "sdd") X(lchown32, "sdd") \
	X(lgetxattr, "sspl") X(link, "ss") X(linkat, "fsfsx") X(listen, "dd") X(listmount, "pplx") \
	X(listns, "pplx") X(listxattr, "spl") X(listxattrat, "fsxpl") X(llistxattr, "spl") X(lremovexattr, "ss") \
	X(lseek, "dld") X(lsetxattr, "ssplx") X(lsm_get_self_attr, "dppx") X(lsm_list_modules, "ppx") \
	X(lsm_set_self_attr, "dpdx") X(lstat, "sp") X(lstat64, "sp") X(madvise, "pld") \
	X(map_shadow_stack, "plx") X(mbind, "pldplx") X(membarrier, "dx") X(memfd_create, "sx") \
	X(memfd_secret, "x") X(migrate_pages, "dlpp") X(mincore, "plp") X(mkdir, "so") X(mkdirat, "fso") \
	X(mknod, "sox") X(mknodat, "fsox") X(mlock, "pl") X(mlock2, "plx") X(mlockall, "x") X(mmap, "plxxdl") \
	X(mmap2, "plxxdl") X(modify_ldt, "dpl") X(mount, "sssxp") X(mount_setattr, "fsxpl") \
	X(move_mount, "fsfsx") X(move_pages, "dlpppx") X(mprotect, "plx") X(mq_getsetattr, "dpp") \
	X(mq_notify, "dp") X(mq_open, "sxop") X(mq_timedreceive, "dplpp") X(mq_timedreceive_time64, "dplpp") \
	X(mq_timedsend, "dpldp") X(mq_timedsend_time64, "dpldp") X(mq_unlink, "s") X(mremap, "pllxp") \
	X(mseal, "plx") X(msgctl, "ddp") X(msgget, "xx") X(msgrcv, "dpllx") X(msgsnd, "dplx") X(msync, "plx") \
	X(munlock, "pl") X(munlockall, "") X(munmap, "pl") X(name_to_handle_at, "fsppx") X(nanosleep, "pp") \
	X(newfstatat, "fspx") X(nice, "d") X(open, "sxo") X(open_by_handle_at, "fpx") X(open_tree, "fsx") \
	X(open_tree_attr, "fsxpl") X(openat, "fsxo") X(openat2, "fspl") X(pause, "") X(perf_event_open, "pdddx") \
	X(personality, "x") X(pidfd_getfd, "ddx") X(pidfd_open, "dx") X(pidfd_send_signal, "ddpx") X(pipe, "p") \
	X(pipe2, "px") X(pivot_root, "ss") X(pkey_alloc, "xx") X(pkey_free, "d") X(pkey_mprotect, "plxd") \
	X(poll, "pdd") X(ppoll, "pdppl") X(ppoll_time64, "pdppl") X(prctl, "dpppp") X(pread64, "dpll") \
	X(preadv, "dpdl") X(preadv2, "dpdllx") X(prlimit64, "ddpp") X(process_madvise, "dpldx") \
	X(process_mrelease, "dx") X(process_vm_readv, "dplplx") X(process_vm_writev, "dplplx") \
	X(pselect6, "dppppp") X(pselect6_time64, "dppppp") X(ptrace, "ddpp") X(pwrite64, "dpll") \
	X(pwritev, "dpdl") X(pwritev2, "dpdllx") X(quotactl, "xsdp") X(quotactl_fd, "dxdp") X(read, "dpl") \
	X(readahead, "dll") X(readlink, "spl") X(readlinkat, "fspl") X(readv, "dpd") X(reboot, "xxxp") \
	X(recv, "dplx") X(recvfrom, "dplxrp") X(recvmmsg, "dpdxp") X(recvmmsg_time64, "dpdxp") X(recvmsg, "dpx") \
	X(remap_file_pages, "plxlx") X(removexattr, "ss") X(removexattrat, "fsxs") X(rename, "ss") \
	X(renameat, "fsfs") X(renameat2, "fsfsx") X(request_key, "sspd") X(restart_syscall, "") X(rmdir, "s") \
	X(rseq, "pdxx") X(rseq_slice_yield, "") X(rt_sigaction, "dppl") X(rt_sigpending, "pl") \
	X(rt_sigprocmask, "dppl") X(rt_sigqueueinfo, "ddp") X(rt_sigreturn, "") X(rt_sigsuspend, "pl") \
	X(rt_sigtimedwait, "pppl") X(rt_sigtimedwait_time64, "pppl") X(rt_tgsigqueueinfo, "dddp") \
	X(sched_get_priority_max, "d") X(sched_get_priority_min, "d") X(sched_getaffinity, "dlp") \
	X(sched_getattr, "dpdx") X(sched_getparam, "dp") X(sched_getscheduler, "d") \
	X(sched_rr_get_interval, "dp") X(sched_rr_get_interval_time64, "dp") X(sched_setaffinity, "dlp") \
	X(sched_setattr, "dpx") X(sched_setparam, "dp") X(sched_setscheduler, "ddp") X(sched_yield, "") \
	X(seccomp, "dxp") X(select, "dpppp") X(semctl, "dddp") X(semget, "xdx") X(semop, "dpd") \
	X(semtimedop, "dpdp") X(semtimedop_time64, "dpdp") X(send, "dplx") X(sendfile, "ddpl") \
	X(sendfile64, "ddpl") X(sendmmsg, "dpdx") X(sendmsg, "dpx") X(sendto, "dplxad") X(set_mempolicy, "dpl") \
	X(set_mempolicy_home_node, "pllx") X(set_robust_list, "pl") X(set_thread_area, "p") \
	X(set_tid_address, "p") X(setdomainname, "pd") X(setfsgid, "d") X(setfsgid32, "d") X(setfsuid, "d") \
	X(setfsuid32, "d") X(setgid, "d") X(setgid32, "d") X(setgroups, "dp") X(setgroups32, "dp") \
	X(sethostname, "pd") X(setitimer, "dpp") X(setns, "dx") X(setpgid, "dd") X(setpriority, "ddd") \
	X(setregid, "dd") X(setregid32, "dd") X(setresgid, "ddd") X(setresgid32, "ddd") X(setresuid, "ddd") \
	X(setresuid32, "ddd") X(setreuid, "dd") X(setreuid32, "dd") X(setrlimit, "dp") X(setsid, "") \
	X(setsockopt, "dddpd") X(settimeofday, "pp") X(setuid, "d") X(setuid32, "d") X(setxattr, "ssplx") \
	X(setxattrat, "fsxspl") X(shmat, "dpx") X(shmctl, "ddp") X(shmdt, "p") X(shmget, "xlx") \
	X(shutdown, "dd") X(sigaction, "dpp") X(sigaltstack, "pp") X(signal, "dp") X(signalfd, "dpl") \
	X(signalfd4, "dplx") X(sigpending, "p") X(sigprocmask, "dpp") X(sigreturn, "") X(socket, "dxd") \
	X(socketcall, "dp") X(socketpair, "dxdp") X(splice, "dpdplx") X(stat, "sp") X(stat64, "sp") \
	X(statfs, "sp") X(statfs64, "slp") X(statmount, "pplx") X(statx, "fsxxp") X(swapoff, "s") \
	X(swapon, "sx") X(symlink, "ss") X(symlinkat, "sfs") X(sync, "") X(sync_file_range, "dllx") \
	X(syncfs, "d") X(sysfs, "dpp") X(sysinfo, "p") X(syslog, "dpd") X(tee, "ddlx") X(tgkill, "ddd") \
	X(time, "p") X(timer_create, "dpp") X(timer_delete, "d") X(timer_getoverrun, "d") X(timer_gettime, "dp") \
	X(timer_gettime64, "dp") X(timer_settime, "dxpp") X(timer_settime64, "dxpp") X(timerfd_create, "dx") \
	X(timerfd_gettime, "dp") X(timerfd_gettime64, "dp") X(timerfd_settime, "dxpp") \
	X(timerfd_settime64, "dxpp") X(times, "p") X(tkill, "dd") X(truncate, "sl") X(truncate64, "sppp") \
	X(ugetrlimit, "dp") X(umask, "o") X(umount, "s") X(umount2, "sx") X(uname, "p") X(unlink, "s") \
	X(unlinkat, "fsx") X(unshare, "x") X(uprobe, "") X(uretprobe, "") X(uselib, "s") X(userfaultfd, "x") \
	X(ustat, "xp") X(utime, "sp") X(utimensat, "fspx") X(utimensat_time64, "fspx") X(utimes, "sp") \
	X(vfork, "") X(vhangup, "") X(vmsplice, "dplx") X(wait4, "dpxp") X(waitid, "ddpxp") X(waitpid, "dpx") \
	X(write, "dpl") X(writev, "dpd")

#define MAX_CALL_NAMES 512

// The last byte marks a call that is listed, as some have no arguments.
#define KINDS(call, kinds) [TG_CALL_##call] = { kinds, .is_listed = true },
static const struct {
	char letters[7];
	bool is_listed;
} kinds_by_name[MAX_CALL_NAMES] = { CALLS(KINDS) };

// A 32-bit program splits these calls' 64-bit arguments, or passes all their arguments in a struct.
static __always_inline bool differs_in_32bit(enum tg_call name)
{
	switch (name) {
	case TG_CALL_pread64: case TG_CALL_pwrite64: case TG_CALL_preadv: case TG_CALL_pwritev:
	case TG_CALL_fallocate: case TG_CALL_fadvise64: case TG_CALL_readahead: case TG_CALL_sync_file_range:
	case TG_CALL_fanotify_mark: case TG_CALL_mmap: case TG_CALL_select: return true;
	default: return false;
	}
}

// The letters, with the first in the lowest byte. Any other call shows six raw arguments.
static __always_inline __u64 argument_kinds(__u64 name, bool is_32bit)
{
	__u64 kinds = 'p' * 0x010101010101;

	if (is_32bit && differs_in_32bit(name))
		return kinds;
	barrier_var(name);
	if (name < MAX_CALL_NAMES && kinds_by_name[name].is_listed)
		bpf_probe_read_kernel(&kinds, sizeof(kinds), kinds_by_name[name].letters);
	return kinds;
}
