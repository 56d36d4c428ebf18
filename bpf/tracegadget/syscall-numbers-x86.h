// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The system calls of x86-64, and of the i386 programs that it runs, below number 424. Each list is an array's
// initialiser, so a name without a number has the number after the last. syscall-names.h uses them.
#pragma once

#define TG_NATIVE_CALLS(N) \
	[0] = N(read), N(write), N(open), N(close), N(stat), N(fstat), N(lstat), N(poll), N(lseek), N(mmap), \
	N(mprotect), N(munmap), N(brk), N(rt_sigaction), N(rt_sigprocmask), N(rt_sigreturn), N(ioctl), \
	N(pread64), N(pwrite64), N(readv), N(writev), N(access), N(pipe), N(select), N(sched_yield), \
	N(mremap), N(msync), N(mincore), N(madvise), N(shmget), N(shmat), N(shmctl), N(dup), N(dup2), \
	N(pause), N(nanosleep), N(getitimer), N(alarm), N(setitimer), N(getpid), N(sendfile), N(socket), \
	N(connect), N(accept), N(sendto), N(recvfrom), N(sendmsg), N(recvmsg), N(shutdown), N(bind), \
	[50] = N(listen), N(getsockname), N(getpeername), N(socketpair), N(setsockopt), N(getsockopt), \
	N(clone), N(fork), N(vfork), N(execve), N(exit), N(wait4), N(kill), N(uname), N(semget), N(semop), \
	N(semctl), N(shmdt), N(msgget), N(msgsnd), N(msgrcv), N(msgctl), N(fcntl), N(flock), N(fsync), \
	N(fdatasync), N(truncate), N(ftruncate), N(getdents), N(getcwd), N(chdir), N(fchdir), N(rename), \
	N(mkdir), N(rmdir), N(creat), N(link), N(unlink), N(symlink), N(readlink), N(chmod), N(fchmod), \
	N(chown), N(fchown), N(lchown), N(umask), N(gettimeofday), N(getrlimit), N(getrusage), N(sysinfo), \
	[100] = N(times), N(ptrace), N(getuid), N(syslog), N(getgid), N(setuid), N(setgid), N(geteuid), \
	N(getegid), N(setpgid), N(getppid), N(getpgrp), N(setsid), N(setreuid), N(setregid), N(getgroups), \
	N(setgroups), N(setresuid), N(getresuid), N(setresgid), N(getresgid), N(getpgid), N(setfsuid), \
	N(setfsgid), N(getsid), N(capget), N(capset), N(rt_sigpending), N(rt_sigtimedwait), \
	N(rt_sigqueueinfo), N(rt_sigsuspend), N(sigaltstack), N(utime), N(mknod), N(uselib), N(personality), \
	N(ustat), N(statfs), N(fstatfs), N(sysfs), N(getpriority), N(setpriority), N(sched_setparam), \
	N(sched_getparam), N(sched_setscheduler), N(sched_getscheduler), N(sched_get_priority_max), \
	N(sched_get_priority_min), N(sched_rr_get_interval), N(mlock), [150] = N(munlock), N(mlockall), \
	N(munlockall), N(vhangup), N(modify_ldt), N(pivot_root), N(_sysctl), N(prctl), N(arch_prctl), \
	N(adjtimex), N(setrlimit), N(chroot), N(sync), N(acct), N(settimeofday), N(mount), N(umount2), \
	N(swapon), N(swapoff), N(reboot), N(sethostname), N(setdomainname), N(iopl), N(ioperm), \
	N(create_module), N(init_module), N(delete_module), N(get_kernel_syms), N(query_module), N(quotactl), \
	N(nfsservctl), N(getpmsg), N(putpmsg), N(afs_syscall), N(tuxcall), N(security), N(gettid), \
	N(readahead), N(setxattr), N(lsetxattr), N(fsetxattr), N(getxattr), N(lgetxattr), N(fgetxattr), \
	N(listxattr), N(llistxattr), N(flistxattr), N(removexattr), N(lremovexattr), N(fremovexattr), \
	[200] = N(tkill), N(time), N(futex), N(sched_setaffinity), N(sched_getaffinity), N(set_thread_area), \
	N(io_setup), N(io_destroy), N(io_getevents), N(io_submit), N(io_cancel), N(get_thread_area), \
	N(lookup_dcookie), N(epoll_create), N(epoll_ctl_old), N(epoll_wait_old), N(remap_file_pages), \
	N(getdents64), N(set_tid_address), N(restart_syscall), N(semtimedop), N(fadvise64), N(timer_create), \
	N(timer_settime), N(timer_gettime), N(timer_getoverrun), N(timer_delete), N(clock_settime), \
	N(clock_gettime), N(clock_getres), N(clock_nanosleep), N(exit_group), N(epoll_wait), N(epoll_ctl), \
	N(tgkill), N(utimes), N(vserver), N(mbind), N(set_mempolicy), N(get_mempolicy), N(mq_open), \
	N(mq_unlink), N(mq_timedsend), N(mq_timedreceive), N(mq_notify), N(mq_getsetattr), N(kexec_load), \
	N(waitid), N(add_key), N(request_key), [250] = N(keyctl), N(ioprio_set), N(ioprio_get), \
	N(inotify_init), N(inotify_add_watch), N(inotify_rm_watch), N(migrate_pages), N(openat), N(mkdirat), \
	N(mknodat), N(fchownat), N(futimesat), N(newfstatat), N(unlinkat), N(renameat), N(linkat), \
	N(symlinkat), N(readlinkat), N(fchmodat), N(faccessat), N(pselect6), N(ppoll), N(unshare), \
	N(set_robust_list), N(get_robust_list), N(splice), N(tee), N(sync_file_range), N(vmsplice), \
	N(move_pages), N(utimensat), N(epoll_pwait), N(signalfd), N(timerfd_create), N(eventfd), N(fallocate), \
	N(timerfd_settime), N(timerfd_gettime), N(accept4), N(signalfd4), N(eventfd2), N(epoll_create1), \
	N(dup3), N(pipe2), N(inotify_init1), N(preadv), N(pwritev), N(rt_tgsigqueueinfo), N(perf_event_open), \
	N(recvmmsg), [300] = N(fanotify_init), N(fanotify_mark), N(prlimit64), N(name_to_handle_at), \
	N(open_by_handle_at), N(clock_adjtime), N(syncfs), N(sendmmsg), N(setns), N(getcpu), \
	N(process_vm_readv), N(process_vm_writev), N(kcmp), N(finit_module), N(sched_setattr), \
	N(sched_getattr), N(renameat2), N(seccomp), N(getrandom), N(memfd_create), N(kexec_file_load), N(bpf), \
	N(execveat), N(userfaultfd), N(membarrier), N(mlock2), N(copy_file_range), N(preadv2), N(pwritev2), \
	N(pkey_mprotect), N(pkey_alloc), N(pkey_free), N(statx), N(io_pgetevents), N(rseq), N(uretprobe), \
	N(uprobe),

#define TG_32BIT_CALLS(N) \
	[0] = N(restart_syscall), N(exit), N(fork), N(read), N(write), N(open), N(close), N(waitpid), \
	N(creat), N(link), N(unlink), N(execve), N(chdir), N(time), N(mknod), N(chmod), N(lchown), N(break), \
	N(oldstat), N(lseek), N(getpid), N(mount), N(umount), N(setuid), N(getuid), N(stime), N(ptrace), \
	N(alarm), N(oldfstat), N(pause), N(utime), N(stty), N(gtty), N(access), N(nice), N(ftime), N(sync), \
	N(kill), N(rename), N(mkdir), N(rmdir), N(dup), N(pipe), N(times), N(prof), N(brk), N(setgid), \
	N(getgid), N(signal), N(geteuid), [50] = N(getegid), N(acct), N(umount2), N(lock), N(ioctl), N(fcntl), \
	N(mpx), N(setpgid), N(ulimit), N(oldolduname), N(umask), N(chroot), N(ustat), N(dup2), N(getppid), \
	N(getpgrp), N(setsid), N(sigaction), N(sgetmask), N(ssetmask), N(setreuid), N(setregid), \
	N(sigsuspend), N(sigpending), N(sethostname), N(setrlimit), N(getrlimit), N(getrusage), \
	N(gettimeofday), N(settimeofday), N(getgroups), N(setgroups), N(select), N(symlink), N(oldlstat), \
	N(readlink), N(uselib), N(swapon), N(reboot), N(readdir), N(mmap), N(munmap), N(truncate), \
	N(ftruncate), N(fchmod), N(fchown), N(getpriority), N(setpriority), N(profil), N(statfs), \
	[100] = N(fstatfs), N(ioperm), N(socketcall), N(syslog), N(setitimer), N(getitimer), N(stat), \
	N(lstat), N(fstat), N(olduname), N(iopl), N(vhangup), N(idle), N(vm86old), N(wait4), N(swapoff), \
	N(sysinfo), N(ipc), N(fsync), N(sigreturn), N(clone), N(setdomainname), N(uname), N(modify_ldt), \
	N(adjtimex), N(mprotect), N(sigprocmask), N(create_module), N(init_module), N(delete_module), \
	N(get_kernel_syms), N(quotactl), N(getpgid), N(fchdir), N(bdflush), N(sysfs), N(personality), \
	N(afs_syscall), N(setfsuid), N(setfsgid), N(_llseek), N(getdents), N(_newselect), N(flock), N(msync), \
	N(readv), N(writev), N(getsid), N(fdatasync), N(_sysctl), [150] = N(mlock), N(munlock), N(mlockall), \
	N(munlockall), N(sched_setparam), N(sched_getparam), N(sched_setscheduler), N(sched_getscheduler), \
	N(sched_yield), N(sched_get_priority_max), N(sched_get_priority_min), N(sched_rr_get_interval), \
	N(nanosleep), N(mremap), N(setresuid), N(getresuid), N(vm86), N(query_module), N(poll), N(nfsservctl), \
	N(setresgid), N(getresgid), N(prctl), N(rt_sigreturn), N(rt_sigaction), N(rt_sigprocmask), \
	N(rt_sigpending), N(rt_sigtimedwait), N(rt_sigqueueinfo), N(rt_sigsuspend), N(pread64), N(pwrite64), \
	N(chown), N(getcwd), N(capget), N(capset), N(sigaltstack), N(sendfile), N(getpmsg), N(putpmsg), \
	N(vfork), N(ugetrlimit), N(mmap2), N(truncate64), N(ftruncate64), N(stat64), N(lstat64), N(fstat64), \
	N(lchown32), N(getuid32), [200] = N(getgid32), N(geteuid32), N(getegid32), N(setreuid32), \
	N(setregid32), N(getgroups32), N(setgroups32), N(fchown32), N(setresuid32), N(getresuid32), \
	N(setresgid32), N(getresgid32), N(chown32), N(setuid32), N(setgid32), N(setfsuid32), N(setfsgid32), \
	N(pivot_root), N(mincore), N(madvise), N(getdents64), N(fcntl64), [224] = N(gettid), N(readahead), \
	N(setxattr), N(lsetxattr), N(fsetxattr), N(getxattr), N(lgetxattr), N(fgetxattr), N(listxattr), \
	N(llistxattr), N(flistxattr), N(removexattr), N(lremovexattr), N(fremovexattr), N(tkill), \
	N(sendfile64), N(futex), N(sched_setaffinity), N(sched_getaffinity), N(set_thread_area), \
	N(get_thread_area), N(io_setup), N(io_destroy), N(io_getevents), N(io_submit), N(io_cancel), \
	[250] = N(fadvise64), [252] = N(exit_group), N(lookup_dcookie), N(epoll_create), N(epoll_ctl), \
	N(epoll_wait), N(remap_file_pages), N(set_tid_address), N(timer_create), N(timer_settime), \
	N(timer_gettime), N(timer_getoverrun), N(timer_delete), N(clock_settime), N(clock_gettime), \
	N(clock_getres), N(clock_nanosleep), N(statfs64), N(fstatfs64), N(tgkill), N(utimes), N(fadvise64_64), \
	N(vserver), N(mbind), N(get_mempolicy), N(set_mempolicy), N(mq_open), N(mq_unlink), N(mq_timedsend), \
	N(mq_timedreceive), N(mq_notify), N(mq_getsetattr), N(kexec_load), N(waitid), [286] = N(add_key), \
	N(request_key), N(keyctl), N(ioprio_set), N(ioprio_get), N(inotify_init), N(inotify_add_watch), \
	N(inotify_rm_watch), N(migrate_pages), N(openat), N(mkdirat), N(mknodat), N(fchownat), N(futimesat), \
	[300] = N(fstatat64), N(unlinkat), N(renameat), N(linkat), N(symlinkat), N(readlinkat), N(fchmodat), \
	N(faccessat), N(pselect6), N(ppoll), N(unshare), N(set_robust_list), N(get_robust_list), N(splice), \
	N(sync_file_range), N(tee), N(vmsplice), N(move_pages), N(getcpu), N(epoll_pwait), N(utimensat), \
	N(signalfd), N(timerfd_create), N(eventfd), N(fallocate), N(timerfd_settime), N(timerfd_gettime), \
	N(signalfd4), N(eventfd2), N(epoll_create1), N(dup3), N(pipe2), N(inotify_init1), N(preadv), \
	N(pwritev), N(rt_tgsigqueueinfo), N(perf_event_open), N(recvmmsg), N(fanotify_init), N(fanotify_mark), \
	N(prlimit64), N(name_to_handle_at), N(open_by_handle_at), N(clock_adjtime), N(syncfs), N(sendmmsg), \
	N(setns), N(process_vm_readv), N(process_vm_writev), N(kcmp), [350] = N(finit_module), \
	N(sched_setattr), N(sched_getattr), N(renameat2), N(seccomp), N(getrandom), N(memfd_create), N(bpf), \
	N(execveat), N(socket), N(socketpair), N(bind), N(connect), N(listen), N(accept4), N(getsockopt), \
	N(setsockopt), N(getsockname), N(getpeername), N(sendto), N(sendmsg), N(recvfrom), N(recvmsg), \
	N(shutdown), N(userfaultfd), N(membarrier), N(mlock2), N(copy_file_range), N(preadv2), N(pwritev2), \
	N(pkey_mprotect), N(pkey_alloc), N(pkey_free), N(statx), N(arch_prctl), N(io_pgetevents), N(rseq), \
	[393] = N(semget), N(semctl), N(shmget), N(shmctl), N(shmat), N(shmdt), N(msgget), [400] = N(msgsnd), \
	N(msgrcv), N(msgctl), N(clock_gettime64), N(clock_settime64), N(clock_adjtime64), \
	N(clock_getres_time64), N(clock_nanosleep_time64), N(timer_gettime64), N(timer_settime64), \
	N(timerfd_gettime64), N(timerfd_settime64), N(utimensat_time64), N(pselect6_time64), N(ppoll_time64), \
	[416] = N(io_pgetevents_time64), N(recvmmsg_time64), N(mq_timedsend_time64), \
	N(mq_timedreceive_time64), N(semtimedop_time64), N(rt_sigtimedwait_time64), N(futex_time64), \
	N(sched_rr_get_interval_time64),
