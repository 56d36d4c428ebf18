// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/syscall.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum capability {
	CAP_CHOWN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, CAP_FOWNER, CAP_FSETID, CAP_KILL, CAP_SETGID,
	CAP_SETUID, CAP_SETPCAP, CAP_LINUX_IMMUTABLE, CAP_NET_BIND_SERVICE, CAP_NET_BROADCAST,
	CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK, CAP_IPC_OWNER, CAP_SYS_MODULE, CAP_SYS_RAWIO,
	CAP_SYS_CHROOT, CAP_SYS_PTRACE, CAP_SYS_PACCT, CAP_SYS_ADMIN, CAP_SYS_BOOT, CAP_SYS_NICE,
	CAP_SYS_RESOURCE, CAP_SYS_TIME, CAP_SYS_TTY_CONFIG, CAP_MKNOD, CAP_LEASE, CAP_AUDIT_WRITE,
	CAP_AUDIT_CONTROL, CAP_SETFCAP, CAP_MAC_OVERRIDE, CAP_MAC_ADMIN, CAP_SYSLOG, CAP_WAKE_ALARM,
	CAP_BLOCK_SUSPEND, CAP_AUDIT_READ, CAP_PERFMON, CAP_BPF, CAP_CHECKPOINT_RESTORE,
};

TG_LIVE_PARAM(bool, unique);

struct capability_event {
	struct tg_header header;
	enum capability capability;
	int syscall;
	bool granted;
};
TG_EVENT(capability_event);

struct check {
	__u64 cgroup_id;
	__u32 pid;
	__u16 capability, granted;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct check);
	__type(value, __u8);
} reported SEC(".maps");

// Whenever memory is mapped, the kernel asks whether the task may use the administrator's reserve.
static __always_inline bool is_memory_accounting(int capability, int syscall)
{
	return capability == CAP_SYS_ADMIN &&
	       (syscall == __NR_mmap || syscall == __NR_brk || syscall == __NR_mprotect ||
		syscall == __NR_mremap || syscall == __NR_execve);
}

static __always_inline int report(const struct cred___tg *credentials, int capability, int result)
{
	struct task_struct___tg *task = tg_current_task();

	// overlayfs repeats an access with the credentials of whoever mounted it.
	if (credentials != task->real_cred || !tg_selected())
		return 0;

	struct capability_event event = {
		.capability = capability,
		.syscall = tg_native_syscall((void *)bpf_task_pt_regs((void *)task)),
		.granted = result == 0,
	};
	struct check check = { tg_cgroup_id(task), task->tgid, capability, event.granted };
	__u8 yes = 1;

	if (is_memory_accounting(capability, event.syscall) || (unique && bpf_map_lookup_elem(&reported, &check)))
		return 0;
	bpf_map_update_elem(&reported, &check, &yes, BPF_ANY);
	tg_submit(&event, sizeof(event));
	return 0;
}

SEC("tp_btf/cap_capable")
int BPF_PROG(by_tracepoint, void *credentials, void *namespace, void *granting_namespace, int capability, int result)
{
	return report(credentials, capability, result);
}

SEC("fexit/cap_capable")
int BPF_PROG(by_function, void *credentials, void *namespace, int capability, int options, int result)
{
	return report(credentials, capability, result);
}

// For arm64 kernels that have neither.
struct question {
	const struct cred___tg *credentials;
	int capability;
};

TG_THREAD_STATE(questions, struct question);

SEC("kprobe/cap_capable")
int BPF_KPROBE(probe_entered, void *credentials, void *namespace, int capability)
{
	struct question *question = tg_selected_state(&questions);

	if (question)
		*question = (struct question){ credentials, capability };
	return 0;
}

SEC("kretprobe/cap_capable")
int BPF_KRETPROBE(probe_returned, int result)
{
	struct question *question = tg_existing_state(&questions);

	if (question) {
		report(question->credentials, question->capability, result);
		question->credentials = NULL;
	}
	return 0;
}
