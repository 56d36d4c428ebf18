// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The kernel members that our headers read. CO-RE finds their real offsets at load time and
// ignores the ___tg suffix, which keeps these apart from a gadget's own kernel types.
#pragma once

#include <stdbool.h>
#include <linux/types.h>
#include <linux/bpf.h>
#include <linux/version.h>
#include <asm/ptrace.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>
#include <bpf/bpf_tracing.h>

// bpf_for needs this, whatever the age of the headers that the gadget is built with.
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 4, 0)
struct bpf_iter_num {
	__u64 opaque;
};
#endif

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct kernfs_node___tg {
	const char *name;
	__u64 id;
};

struct cgroup_subsys_state___tg {
	struct cgroup___tg *cgroup;
	struct cgroup_subsys_state___tg *parent;
};

struct cgroup_root___tg {
	int hierarchy_id;
};

struct cgroup___tg {
	struct cgroup_subsys_state___tg self;
	struct kernfs_node___tg *kn;
	struct cgroup_root___tg *root;
	int level;
	struct cgroup___tg *ancestors[0];
};

struct css_set___tg {
	struct cgroup_subsys_state___tg *subsys[1];
	struct cgroup___tg *dfl_cgrp;
};

struct ns_common___tg {
	unsigned int inum;
};

struct uid_gid_extent___tg {
	__u32 first, lower_first, count;
};

struct uid_gid_map___tg {
	__u32 nr_extents;
	struct uid_gid_extent___tg extent[1];
};

struct user_namespace___tg {
	struct uid_gid_map___tg uid_map, gid_map;
	int level;
};

struct pid_namespace___tg {
	struct ns_common___tg ns;
	struct user_namespace___tg *user_ns;
};

struct upid___tg {
	int nr;
	struct pid_namespace___tg *ns;
};

struct pid___tg {
	unsigned int level;
	struct upid___tg numbers[1];
};

struct qstr___tg {
	__u32 len;
	const unsigned char *name;
};

struct dentry___tg {
	struct dentry___tg *d_parent;
	struct qstr___tg d_name;
};

struct vfsmount___tg {
	struct dentry___tg *mnt_root;
};

struct mount___tg {
	struct mount___tg *mnt_parent;
	struct dentry___tg *mnt_mountpoint;
	struct vfsmount___tg mnt;
	struct mnt_namespace *mnt_ns;
};

struct path___tg {
	struct vfsmount___tg *mnt;
	struct dentry___tg *dentry;
};

struct inode___tg {
	unsigned short i_mode;
	unsigned long i_ino;
	long long i_size;
	__u32 i_generation;
};

struct file___tg {
	struct path___tg f_path;
	struct inode___tg *f_inode;
	void *private_data;
};

struct fdtable___tg {
	unsigned int max_fds;
	struct file___tg **fd;
};

struct files_struct___tg {
	struct fdtable___tg *fdt;
};

struct fs_struct___tg {
	struct path___tg root;
	struct path___tg pwd;
};

struct vm_area_struct___tg {
	struct file___tg *vm_file;
};

struct mm_struct___tg {
	unsigned long arg_start, arg_end, env_start, env_end;
	struct file___tg *exe_file;
};

struct nsproxy___tg {
	struct mnt_namespace *mnt_ns;
};

struct signal_struct___tg {
	struct pid___tg *pids[4];
	struct tty_struct *tty;
};

struct thread_info___tg {
	unsigned long flags;
	__u32 status;
};

struct cred___tg {
	struct {
		__u32 val;
	} uid;
	struct user_namespace___tg *user_ns;
};

struct thread_struct___tg {
	unsigned long fsbase;
};

struct uprobe_task___tg {
	unsigned int depth;
};

struct task_struct___tg {
	struct thread_struct___tg thread;
	struct uprobe_task___tg *utask;
	struct thread_info___tg thread_info;
	struct mm_struct___tg *mm;
	struct task_struct___tg *real_parent;
	struct task_struct___tg *group_leader;
	struct pid___tg *thread_pid;
	const struct cred___tg *real_cred;
	__u64 self_exec_id;
	unsigned int __state;
	unsigned int flags;
	char comm[16];
	struct fs_struct___tg *fs;
	struct files_struct___tg *files;
	struct nsproxy___tg *nsproxy;
	struct signal_struct___tg *signal;
	struct css_set___tg *cgroups;
	int pid;
	int tgid;
};

struct linux_binprm___tg {
	const char *filename;
};

#pragma clang attribute pop

#define TG_TASK_RUNNING 0
#define TG_TASK_DEAD 0x80

enum cgroup_subsys_id___tg { pids_cgrp_id___tg };

static __always_inline struct task_struct___tg *tg_current_task(void)
{
	return (void *)bpf_get_current_task_btf();
}
