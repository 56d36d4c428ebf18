// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/syscall-names.h>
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

#define EEXIST 17

TG_LIVE_PARAM(bool, unique);

struct capability_event {
	struct tg_header header;
	enum capability capability;
	enum tg_call call;
	int syscall;
	bool granted;
};
TG_EVENT(capability_event);

struct task_struct___start {
	__u64 start_time;
} __attribute__((preserve_access_index));

// The start time tells a process from an earlier one with the same id.
struct check {
	__u64 cgroup_id, start_time;
	__u32 pid;
	__u16 capability, granted;
};

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct check);
	__type(value, __u8);
} reported SEC(".maps");

#define MAX_CALLERS 8

// Whether each return address in the kernel lies in a function that accounts for memory.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1024);
	__type(key, __u64);
	__type(value, bool);
} accounting_addresses SEC(".maps");

__noinline int is_accounting_address(__u64 address)
{
	bool *known = bpf_map_lookup_elem(&accounting_addresses, &address);
	char name[32] = {};

	if (known)
		return *known;
	BPF_SNPRINTF(name, sizeof(name), "%ps", address);

	// The first may end by jumping to the check, which leaves only its caller on the stack.
	bool accounts = !bpf_strncmp(name, 20, "cap_vm_enough_memory") || !bpf_strncmp(name, 25, "security_vm_enough_memory");

	bpf_map_update_elem(&accounting_addresses, &address, &accounts, BPF_ANY);
	return accounts;
}

// Whenever a task commits memory, the kernel asks whether it may use the administrator's reserve. That happens
// in a fork, a page fault or a write to tmpfs too, where only the stack tells it from a check that matters.
static __always_inline bool is_memory_accounting(void *context, int capability)
{
	if (capability != CAP_SYS_ADMIN)
		return false;

	enum tg_call call = tg_call_of((void *)bpf_task_pt_regs(bpf_get_current_task_btf()));
	__u64 callers[MAX_CALLERS] = {};

	if (call == TG_CALL_mmap || call == TG_CALL_brk || call == TG_CALL_mprotect || call == TG_CALL_mremap ||
	    call == TG_CALL_execve)
		return true;
	bpf_get_stack(context, callers, sizeof(callers), 0);
#pragma unroll
	for (int i = 0; i < MAX_CALLERS; i++)
		if (is_accounting_address(callers[i]))
			return true;
	return false;
}

static __always_inline bool is_wanted(void *context, const struct cred___tg *credentials, int capability)
{
	// overlayfs repeats an access with the credentials of whoever mounted it.
	return credentials == tg_current_task()->real_cred && tg_selected() && !is_memory_accounting(context, capability);
}

// This function is global so that the verifier checks it only once.
__noinline int report(int capability, int result)
{
	struct task_struct___tg *task = tg_current_task();
	struct task_struct___start *leader = (void *)task->group_leader;
	struct pt_regs *regs = (void *)bpf_task_pt_regs((void *)task);
	struct capability_event event = {
		.capability = capability,
		.call = tg_call_of(regs),
		.syscall = tg_native_syscall(regs),
		.granted = result == 0,
	};
	struct check check = { tg_cgroup_id(task), leader->start_time, task->tgid, capability, event.granted };
	__u8 yes = 1;

	if (unique && bpf_map_lookup_elem(&reported, &check))
		return 0;
	// Of two threads that ask at once, only one adds the entry.
	if (bpf_map_update_elem(&reported, &check, &yes, BPF_NOEXIST) == -EEXIST && unique)
		return 0;
	tg_submit(&event, sizeof(event));
	return 0;
}

SEC("tp_btf/cap_capable")
int BPF_PROG(by_tracepoint, void *credentials, void *namespace, void *granting_namespace, int capability, int result)
{
	if (is_wanted(ctx, credentials, capability))
		report(capability, result);
	return 0;
}

SEC("fexit/cap_capable")
int BPF_PROG(by_function, void *credentials, void *namespace, int capability, int options, int result)
{
	if (is_wanted(ctx, credentials, capability))
		report(capability, result);
	return 0;
}

// For arm64 kernels that have neither.
struct question {
	int capability;
	bool is_wanted;
};

TG_THREAD_STATE(questions, struct question);

SEC("kprobe/cap_capable")
int BPF_KPROBE(probe_entered, void *credentials, void *namespace, int capability)
{
	struct question *question = tg_selected_state(&questions);

	if (question)
		*question = (struct question){ capability, is_wanted(ctx, credentials, capability) };
	return 0;
}

SEC("kretprobe/cap_capable")
int BPF_KRETPROBE(probe_returned, int result)
{
	struct question *question = tg_existing_state(&questions);

	if (question && question->is_wanted) {
		question->is_wanted = false;
		report(question->capability, result);
	}
	return 0;
}
