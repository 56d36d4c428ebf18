// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Names every system call up to Linux 7.3, so that one `switch` serves each architecture and its 32-bit
// programs. An event's member of type `enum tg_call` is shown as the call's name.
#pragma once

#include "syscall.h"

#if defined(__TARGET_ARCH_x86)
#include "syscall-numbers-x86.h"
#else
#include "syscall-numbers-arm64.h"
#endif

// From 424 on, a call has the same number everywhere.
#define TG_SHARED_CALLS(N) \
	[424] = N(pidfd_send_signal), N(io_uring_setup), N(io_uring_enter), N(io_uring_register), \
	N(open_tree), N(move_mount), N(fsopen), N(fsconfig), N(fsmount), N(fspick), N(pidfd_open), N(clone3), \
	N(close_range), N(openat2), N(pidfd_getfd), N(faccessat2), N(process_madvise), N(epoll_pwait2), \
	N(mount_setattr), N(quotactl_fd), N(landlock_create_ruleset), N(landlock_add_rule), \
	N(landlock_restrict_self), N(memfd_secret), N(process_mrelease), N(futex_waitv), \
	[450] = N(set_mempolicy_home_node), N(cachestat), N(fchmodat2), N(map_shadow_stack), N(futex_wake), \
	N(futex_wait), N(futex_requeue), N(statmount), N(listmount), N(lsm_get_self_attr), \
	N(lsm_set_self_attr), N(lsm_list_modules), N(mseal), N(setxattrat), N(getxattrat), N(listxattrat), \
	N(removexattrat), N(open_tree_attr), N(file_getattr), N(file_setattr), N(listns), N(rseq_slice_yield), \
	N(fchroot),

// The names in all of the lists, but for the enum's first.
#define TG_CALL_NAMES(N) \
	N(_llseek), N(_newselect), N(_sysctl), N(accept), N(accept4), N(access), N(acct), N(add_key), \
	N(adjtimex), N(afs_syscall), N(alarm), N(arch_prctl), N(arm_fadvise64_64), N(arm_sync_file_range), \
	N(bdflush), N(bind), N(bpf), N(break), N(brk), N(cachestat), N(capget), N(capset), N(chdir), N(chmod), \
	N(chown), N(chown32), N(chroot), N(clock_adjtime), N(clock_adjtime64), N(clock_getres), \
	N(clock_getres_time64), N(clock_gettime), N(clock_gettime64), N(clock_nanosleep), \
	N(clock_nanosleep_time64), N(clock_settime), N(clock_settime64), N(clone), N(clone3), N(close), \
	N(close_range), N(connect), N(copy_file_range), N(creat), N(create_module), N(delete_module), N(dup), \
	N(dup2), N(dup3), N(epoll_create), N(epoll_create1), N(epoll_ctl), N(epoll_ctl_old), N(epoll_pwait), \
	N(epoll_pwait2), N(epoll_wait), N(epoll_wait_old), N(eventfd), N(eventfd2), N(execve), N(execveat), \
	N(exit), N(exit_group), N(faccessat), N(faccessat2), N(fadvise64), N(fadvise64_64), N(fallocate), \
	N(fanotify_init), N(fanotify_mark), N(fchdir), N(fchmod), N(fchmodat), N(fchmodat2), N(fchown), \
	N(fchown32), N(fchownat), N(fchroot), N(fcntl), N(fcntl64), N(fdatasync), N(fgetxattr), \
	N(file_getattr), N(file_setattr), N(finit_module), N(flistxattr), N(flock), N(fork), N(fremovexattr), \
	N(fsconfig), N(fsetxattr), N(fsmount), N(fsopen), N(fspick), N(fstat), N(fstat64), N(fstatat64), \
	N(fstatfs), N(fstatfs64), N(fsync), N(ftime), N(ftruncate), N(ftruncate64), N(futex), \
	N(futex_requeue), N(futex_time64), N(futex_wait), N(futex_waitv), N(futex_wake), N(futimesat), \
	N(get_kernel_syms), N(get_mempolicy), N(get_robust_list), N(get_thread_area), N(getcpu), N(getcwd), \
	N(getdents), N(getdents64), N(getegid), N(getegid32), N(geteuid), N(geteuid32), N(getgid), \
	N(getgid32), N(getgroups), N(getgroups32), N(getitimer), N(getpeername), N(getpgid), N(getpgrp), \
	N(getpid), N(getpmsg), N(getppid), N(getpriority), N(getrandom), N(getresgid), N(getresgid32), \
	N(getresuid), N(getresuid32), N(getrlimit), N(getrusage), N(getsid), N(getsockname), N(getsockopt), \
	N(gettid), N(gettimeofday), N(getuid), N(getuid32), N(getxattr), N(getxattrat), N(gtty), N(idle), \
	N(init_module), N(inotify_add_watch), N(inotify_init), N(inotify_init1), N(inotify_rm_watch), \
	N(io_cancel), N(io_destroy), N(io_getevents), N(io_pgetevents), N(io_pgetevents_time64), N(io_setup), \
	N(io_submit), N(io_uring_enter), N(io_uring_register), N(io_uring_setup), N(ioctl), N(ioperm), \
	N(iopl), N(ioprio_get), N(ioprio_set), N(ipc), N(kcmp), N(kexec_file_load), N(kexec_load), N(keyctl), \
	N(kill), N(landlock_add_rule), N(landlock_create_ruleset), N(landlock_restrict_self), N(lchown), \
	N(lchown32), N(lgetxattr), N(link), N(linkat), N(listen), N(listmount), N(listns), N(listxattr), \
	N(listxattrat), N(llistxattr), N(lock), N(lookup_dcookie), N(lremovexattr), N(lseek), N(lsetxattr), \
	N(lsm_get_self_attr), N(lsm_list_modules), N(lsm_set_self_attr), N(lstat), N(lstat64), N(madvise), \
	N(map_shadow_stack), N(mbind), N(membarrier), N(memfd_create), N(memfd_secret), N(migrate_pages), \
	N(mincore), N(mkdir), N(mkdirat), N(mknod), N(mknodat), N(mlock), N(mlock2), N(mlockall), N(mmap), \
	N(mmap2), N(modify_ldt), N(mount), N(mount_setattr), N(move_mount), N(move_pages), N(mprotect), \
	N(mpx), N(mq_getsetattr), N(mq_notify), N(mq_open), N(mq_timedreceive), N(mq_timedreceive_time64), \
	N(mq_timedsend), N(mq_timedsend_time64), N(mq_unlink), N(mremap), N(mseal), N(msgctl), N(msgget), \
	N(msgrcv), N(msgsnd), N(msync), N(munlock), N(munlockall), N(munmap), N(name_to_handle_at), \
	N(nanosleep), N(newfstatat), N(nfsservctl), N(nice), N(oldfstat), N(oldlstat), N(oldolduname), \
	N(oldstat), N(olduname), N(open), N(open_by_handle_at), N(open_tree), N(open_tree_attr), N(openat), \
	N(openat2), N(pause), N(pciconfig_iobase), N(pciconfig_read), N(pciconfig_write), N(perf_event_open), \
	N(personality), N(pidfd_getfd), N(pidfd_open), N(pidfd_send_signal), N(pipe), N(pipe2), N(pivot_root), \
	N(pkey_alloc), N(pkey_free), N(pkey_mprotect), N(poll), N(ppoll), N(ppoll_time64), N(prctl), \
	N(pread64), N(preadv), N(preadv2), N(prlimit64), N(process_madvise), N(process_mrelease), \
	N(process_vm_readv), N(process_vm_writev), N(prof), N(profil), N(pselect6), N(pselect6_time64), \
	N(ptrace), N(putpmsg), N(pwrite64), N(pwritev), N(pwritev2), N(query_module), N(quotactl), \
	N(quotactl_fd), N(read), N(readahead), N(readdir), N(readlink), N(readlinkat), N(readv), N(reboot), \
	N(recv), N(recvfrom), N(recvmmsg), N(recvmmsg_time64), N(recvmsg), N(remap_file_pages), \
	N(removexattr), N(removexattrat), N(rename), N(renameat), N(renameat2), N(request_key), N(rmdir), \
	N(rseq), N(rseq_slice_yield), N(rt_sigaction), N(rt_sigpending), N(rt_sigprocmask), \
	N(rt_sigqueueinfo), N(rt_sigreturn), N(rt_sigsuspend), N(rt_sigtimedwait), N(rt_sigtimedwait_time64), \
	N(rt_tgsigqueueinfo), N(sched_get_priority_max), N(sched_get_priority_min), N(sched_getaffinity), \
	N(sched_getattr), N(sched_getparam), N(sched_getscheduler), N(sched_rr_get_interval), \
	N(sched_rr_get_interval_time64), N(sched_setaffinity), N(sched_setattr), N(sched_setparam), \
	N(sched_setscheduler), N(sched_yield), N(seccomp), N(security), N(select), N(semctl), N(semget), \
	N(semop), N(semtimedop), N(semtimedop_time64), N(send), N(sendfile), N(sendfile64), N(sendmmsg), \
	N(sendmsg), N(sendto), N(set_mempolicy), N(set_mempolicy_home_node), N(set_robust_list), \
	N(set_thread_area), N(set_tid_address), N(setdomainname), N(setfsgid), N(setfsgid32), N(setfsuid), \
	N(setfsuid32), N(setgid), N(setgid32), N(setgroups), N(setgroups32), N(sethostname), N(setitimer), \
	N(setns), N(setpgid), N(setpriority), N(setregid), N(setregid32), N(setresgid), N(setresgid32), \
	N(setresuid), N(setresuid32), N(setreuid), N(setreuid32), N(setrlimit), N(setsid), N(setsockopt), \
	N(settimeofday), N(setuid), N(setuid32), N(setxattr), N(setxattrat), N(sgetmask), N(shmat), N(shmctl), \
	N(shmdt), N(shmget), N(shutdown), N(sigaction), N(sigaltstack), N(signal), N(signalfd), N(signalfd4), \
	N(sigpending), N(sigprocmask), N(sigreturn), N(sigsuspend), N(socket), N(socketcall), N(socketpair), \
	N(splice), N(ssetmask), N(stat), N(stat64), N(statfs), N(statfs64), N(statmount), N(statx), N(stime), \
	N(stty), N(swapoff), N(swapon), N(symlink), N(symlinkat), N(sync), N(sync_file_range), N(syncfs), \
	N(sysfs), N(sysinfo), N(syslog), N(tee), N(tgkill), N(time), N(timer_create), N(timer_delete), \
	N(timer_getoverrun), N(timer_gettime), N(timer_gettime64), N(timer_settime), N(timer_settime64), \
	N(timerfd_create), N(timerfd_gettime), N(timerfd_gettime64), N(timerfd_settime), N(timerfd_settime64), \
	N(times), N(tkill), N(truncate), N(truncate64), N(tuxcall), N(ugetrlimit), N(ulimit), N(umask), \
	N(umount), N(umount2), N(uname), N(unlink), N(unlinkat), N(unshare), N(uprobe), N(uretprobe), \
	N(uselib), N(userfaultfd), N(ustat), N(utime), N(utimensat), N(utimensat_time64), N(utimes), N(vfork), \
	N(vhangup), N(vm86), N(vm86old), N(vmsplice), N(vserver), N(wait4), N(waitid), N(waitpid), N(write), \
	N(writev),

#define TG_CALL(name) TG_CALL_##name

// Zero stands for a number that no call has. It is no enumerator, so it is shown as null.
enum tg_call { TG_CALL_restart_syscall = 1, TG_CALL_NAMES(TG_CALL) };

#define TG_MAX_CALL_NUMBER 511

static const __u16 tg_calls_by_number[2][TG_MAX_CALL_NUMBER + 1] = {
	{ TG_NATIVE_CALLS(TG_CALL) TG_SHARED_CALLS(TG_CALL) },
	{ TG_32BIT_CALLS(TG_CALL) TG_SHARED_CALLS(TG_CALL) },
};

// The call that the current task is making, or 0.
static __always_inline enum tg_call tg_call_of(struct pt_regs *regs)
{
	__u64 number = (__u32)tg_syscall_number(regs);

	barrier_var(number);
	if (number > TG_MAX_CALL_NUMBER)
		return 0;
	return tg_calls_by_number[tg_syscall_is_32bit()][number];
}
