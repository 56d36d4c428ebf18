// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The system calls of arm64, and of the 32-bit Arm programs that it runs, below number 424. Each list is an array's
// initialiser, so a name without a number has the number after the last. syscall-names.h uses them.
#pragma once

#define TG_NATIVE_CALLS(N) \
	[0] = N(io_setup), N(io_destroy), N(io_submit), N(io_cancel), N(io_getevents), N(setxattr), \
	N(lsetxattr), N(fsetxattr), N(getxattr), N(lgetxattr), N(fgetxattr), N(listxattr), N(llistxattr), \
	N(flistxattr), N(removexattr), N(lremovexattr), N(fremovexattr), N(getcwd), N(lookup_dcookie), \
	N(eventfd2), N(epoll_create1), N(epoll_ctl), N(epoll_pwait), N(dup), N(dup3), N(fcntl), \
	N(inotify_init1), N(inotify_add_watch), N(inotify_rm_watch), N(ioctl), N(ioprio_set), N(ioprio_get), \
	N(flock), N(mknodat), N(mkdirat), N(unlinkat), N(symlinkat), N(linkat), N(renameat), N(umount2), \
	N(mount), N(pivot_root), N(nfsservctl), N(statfs), N(fstatfs), N(truncate), N(ftruncate), \
	N(fallocate), N(faccessat), N(chdir), [50] = N(fchdir), N(chroot), N(fchmod), N(fchmodat), \
	N(fchownat), N(fchown), N(openat), N(close), N(vhangup), N(pipe2), N(quotactl), N(getdents64), \
	N(lseek), N(read), N(write), N(readv), N(writev), N(pread64), N(pwrite64), N(preadv), N(pwritev), \
	N(sendfile), N(pselect6), N(ppoll), N(signalfd4), N(vmsplice), N(splice), N(tee), N(readlinkat), \
	N(newfstatat), N(fstat), N(sync), N(fsync), N(fdatasync), N(sync_file_range), N(timerfd_create), \
	N(timerfd_settime), N(timerfd_gettime), N(utimensat), N(acct), N(capget), N(capset), N(personality), \
	N(exit), N(exit_group), N(waitid), N(set_tid_address), N(unshare), N(futex), N(set_robust_list), \
	[100] = N(get_robust_list), N(nanosleep), N(getitimer), N(setitimer), N(kexec_load), N(init_module), \
	N(delete_module), N(timer_create), N(timer_gettime), N(timer_getoverrun), N(timer_settime), \
	N(timer_delete), N(clock_settime), N(clock_gettime), N(clock_getres), N(clock_nanosleep), N(syslog), \
	N(ptrace), N(sched_setparam), N(sched_setscheduler), N(sched_getscheduler), N(sched_getparam), \
	N(sched_setaffinity), N(sched_getaffinity), N(sched_yield), N(sched_get_priority_max), \
	N(sched_get_priority_min), N(sched_rr_get_interval), N(restart_syscall), N(kill), N(tkill), N(tgkill), \
	N(sigaltstack), N(rt_sigsuspend), N(rt_sigaction), N(rt_sigprocmask), N(rt_sigpending), \
	N(rt_sigtimedwait), N(rt_sigqueueinfo), N(rt_sigreturn), N(setpriority), N(getpriority), N(reboot), \
	N(setregid), N(setgid), N(setreuid), N(setuid), N(setresuid), N(getresuid), N(setresgid), \
	[150] = N(getresgid), N(setfsuid), N(setfsgid), N(times), N(setpgid), N(getpgid), N(getsid), \
	N(setsid), N(getgroups), N(setgroups), N(uname), N(sethostname), N(setdomainname), N(getrlimit), \
	N(setrlimit), N(getrusage), N(umask), N(prctl), N(getcpu), N(gettimeofday), N(settimeofday), \
	N(adjtimex), N(getpid), N(getppid), N(getuid), N(geteuid), N(getgid), N(getegid), N(gettid), \
	N(sysinfo), N(mq_open), N(mq_unlink), N(mq_timedsend), N(mq_timedreceive), N(mq_notify), \
	N(mq_getsetattr), N(msgget), N(msgctl), N(msgrcv), N(msgsnd), N(semget), N(semctl), N(semtimedop), \
	N(semop), N(shmget), N(shmctl), N(shmat), N(shmdt), N(socket), N(socketpair), [200] = N(bind), \
	N(listen), N(accept), N(connect), N(getsockname), N(getpeername), N(sendto), N(recvfrom), \
	N(setsockopt), N(getsockopt), N(shutdown), N(sendmsg), N(recvmsg), N(readahead), N(brk), N(munmap), \
	N(mremap), N(add_key), N(request_key), N(keyctl), N(clone), N(execve), N(mmap), N(fadvise64), \
	N(swapon), N(swapoff), N(mprotect), N(msync), N(mlock), N(munlock), N(mlockall), N(munlockall), \
	N(mincore), N(madvise), N(remap_file_pages), N(mbind), N(get_mempolicy), N(set_mempolicy), \
	N(migrate_pages), N(move_pages), N(rt_tgsigqueueinfo), N(perf_event_open), N(accept4), N(recvmmsg), \
	[260] = N(wait4), N(prlimit64), N(fanotify_init), N(fanotify_mark), N(name_to_handle_at), \
	N(open_by_handle_at), N(clock_adjtime), N(syncfs), N(setns), N(sendmmsg), N(process_vm_readv), \
	N(process_vm_writev), N(kcmp), N(finit_module), N(sched_setattr), N(sched_getattr), N(renameat2), \
	N(seccomp), N(getrandom), N(memfd_create), N(bpf), N(execveat), N(userfaultfd), N(membarrier), \
	N(mlock2), N(copy_file_range), N(preadv2), N(pwritev2), N(pkey_mprotect), N(pkey_alloc), N(pkey_free), \
	N(statx), N(io_pgetevents), N(rseq), N(kexec_file_load),

#define TG_32BIT_CALLS(N) \
	[0] = N(restart_syscall), N(exit), N(fork), N(read), N(write), N(open), N(close), [8] = N(creat), \
	N(link), N(unlink), N(execve), N(chdir), [14] = N(mknod), N(chmod), N(lchown), [19] = N(lseek), \
	N(getpid), N(mount), [23] = N(setuid), N(getuid), [26] = N(ptrace), [29] = N(pause), [33] = N(access), \
	N(nice), [36] = N(sync), N(kill), N(rename), N(mkdir), N(rmdir), N(dup), N(pipe), N(times), \
	[45] = N(brk), N(setgid), N(getgid), [49] = N(geteuid), [50] = N(getegid), N(acct), N(umount2), \
	[54] = N(ioctl), N(fcntl), [57] = N(setpgid), [60] = N(umask), N(chroot), N(ustat), N(dup2), \
	N(getppid), N(getpgrp), N(setsid), N(sigaction), [70] = N(setreuid), N(setregid), N(sigsuspend), \
	N(sigpending), N(sethostname), N(setrlimit), [77] = N(getrusage), N(gettimeofday), N(settimeofday), \
	N(getgroups), N(setgroups), [83] = N(symlink), [85] = N(readlink), N(uselib), N(swapon), N(reboot), \
	[91] = N(munmap), N(truncate), N(ftruncate), N(fchmod), N(fchown), N(getpriority), N(setpriority), \
	[99] = N(statfs), [100] = N(fstatfs), [103] = N(syslog), N(setitimer), N(getitimer), N(stat), \
	N(lstat), N(fstat), [111] = N(vhangup), [114] = N(wait4), N(swapoff), N(sysinfo), [118] = N(fsync), \
	N(sigreturn), N(clone), N(setdomainname), N(uname), [124] = N(adjtimex), N(mprotect), N(sigprocmask), \
	[128] = N(init_module), N(delete_module), [131] = N(quotactl), N(getpgid), N(fchdir), N(bdflush), \
	N(sysfs), N(personality), [138] = N(setfsuid), N(setfsgid), N(_llseek), N(getdents), N(_newselect), \
	N(flock), N(msync), N(readv), N(writev), N(getsid), N(fdatasync), N(_sysctl), [150] = N(mlock), \
	N(munlock), N(mlockall), N(munlockall), N(sched_setparam), N(sched_getparam), N(sched_setscheduler), \
	N(sched_getscheduler), N(sched_yield), N(sched_get_priority_max), N(sched_get_priority_min), \
	N(sched_rr_get_interval), N(nanosleep), N(mremap), N(setresuid), N(getresuid), [168] = N(poll), \
	N(nfsservctl), N(setresgid), N(getresgid), N(prctl), N(rt_sigreturn), N(rt_sigaction), \
	N(rt_sigprocmask), N(rt_sigpending), N(rt_sigtimedwait), N(rt_sigqueueinfo), N(rt_sigsuspend), \
	N(pread64), N(pwrite64), N(chown), N(getcwd), N(capget), N(capset), N(sigaltstack), N(sendfile), \
	[190] = N(vfork), N(ugetrlimit), N(mmap2), N(truncate64), N(ftruncate64), N(stat64), N(lstat64), \
	N(fstat64), N(lchown32), N(getuid32), [200] = N(getgid32), N(geteuid32), N(getegid32), N(setreuid32), \
	N(setregid32), N(getgroups32), N(setgroups32), N(fchown32), N(setresuid32), N(getresuid32), \
	N(setresgid32), N(getresgid32), N(chown32), N(setuid32), N(setgid32), N(setfsuid32), N(setfsgid32), \
	N(getdents64), N(pivot_root), N(mincore), N(madvise), N(fcntl64), [224] = N(gettid), N(readahead), \
	N(setxattr), N(lsetxattr), N(fsetxattr), N(getxattr), N(lgetxattr), N(fgetxattr), N(listxattr), \
	N(llistxattr), N(flistxattr), N(removexattr), N(lremovexattr), N(fremovexattr), N(tkill), \
	N(sendfile64), N(futex), N(sched_setaffinity), N(sched_getaffinity), N(io_setup), N(io_destroy), \
	N(io_getevents), N(io_submit), N(io_cancel), N(exit_group), N(lookup_dcookie), \
	[250] = N(epoll_create), N(epoll_ctl), N(epoll_wait), N(remap_file_pages), [256] = N(set_tid_address), \
	N(timer_create), N(timer_settime), N(timer_gettime), N(timer_getoverrun), N(timer_delete), \
	N(clock_settime), N(clock_gettime), N(clock_getres), N(clock_nanosleep), N(statfs64), N(fstatfs64), \
	N(tgkill), N(utimes), N(arm_fadvise64_64), N(pciconfig_iobase), N(pciconfig_read), N(pciconfig_write), \
	N(mq_open), N(mq_unlink), N(mq_timedsend), N(mq_timedreceive), N(mq_notify), N(mq_getsetattr), \
	N(waitid), N(socket), N(bind), N(connect), N(listen), N(accept), N(getsockname), N(getpeername), \
	N(socketpair), N(send), N(sendto), N(recv), N(recvfrom), N(shutdown), N(setsockopt), N(getsockopt), \
	N(sendmsg), N(recvmsg), N(semop), N(semget), [300] = N(semctl), N(msgsnd), N(msgrcv), N(msgget), \
	N(msgctl), N(shmat), N(shmdt), N(shmget), N(shmctl), N(add_key), N(request_key), N(keyctl), \
	N(semtimedop), N(vserver), N(ioprio_set), N(ioprio_get), N(inotify_init), N(inotify_add_watch), \
	N(inotify_rm_watch), N(mbind), N(get_mempolicy), N(set_mempolicy), N(openat), N(mkdirat), N(mknodat), \
	N(fchownat), N(futimesat), N(fstatat64), N(unlinkat), N(renameat), N(linkat), N(symlinkat), \
	N(readlinkat), N(fchmodat), N(faccessat), N(pselect6), N(ppoll), N(unshare), N(set_robust_list), \
	N(get_robust_list), N(splice), N(arm_sync_file_range), N(tee), N(vmsplice), N(move_pages), N(getcpu), \
	N(epoll_pwait), N(kexec_load), N(utimensat), N(signalfd), [350] = N(timerfd_create), N(eventfd), \
	N(fallocate), N(timerfd_settime), N(timerfd_gettime), N(signalfd4), N(eventfd2), N(epoll_create1), \
	N(dup3), N(pipe2), N(inotify_init1), N(preadv), N(pwritev), N(rt_tgsigqueueinfo), N(perf_event_open), \
	N(recvmmsg), N(accept4), N(fanotify_init), N(fanotify_mark), N(prlimit64), N(name_to_handle_at), \
	N(open_by_handle_at), N(clock_adjtime), N(syncfs), N(sendmmsg), N(setns), N(process_vm_readv), \
	N(process_vm_writev), N(kcmp), N(finit_module), N(sched_setattr), N(sched_getattr), N(renameat2), \
	N(seccomp), N(getrandom), N(memfd_create), N(bpf), N(execveat), N(userfaultfd), N(membarrier), \
	N(mlock2), N(copy_file_range), N(preadv2), N(pwritev2), N(pkey_mprotect), N(pkey_alloc), N(pkey_free), \
	N(statx), N(rseq), N(io_pgetevents), [400] = N(migrate_pages), N(kexec_file_load), \
	[403] = N(clock_gettime64), N(clock_settime64), N(clock_adjtime64), N(clock_getres_time64), \
	N(clock_nanosleep_time64), N(timer_gettime64), N(timer_settime64), N(timerfd_gettime64), \
	N(timerfd_settime64), N(utimensat_time64), N(pselect6_time64), N(ppoll_time64), \
	[416] = N(io_pgetevents_time64), N(recvmmsg_time64), N(mq_timedsend_time64), \
	N(mq_timedreceive_time64), N(semtimedop_time64), N(rt_sigtimedwait_time64), N(futex_time64), \
	N(sched_rr_get_interval_time64),
