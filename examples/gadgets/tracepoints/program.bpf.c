// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum hook { HOOK_TRACEPOINT, HOOK_RAW, HOOK_BTF };

struct chdir_event {
	struct tg_header header;
	enum hook hook;
	char path[128];
};
TG_EVENT(chdir_event);

static __always_inline int report(enum hook hook, __u64 path)
{
	struct chdir_event event = { .hook = hook };

	if (!tg_selected())
		return 0;
	bpf_probe_read_user_str(event.path, sizeof(event.path), (void *)path);
	tg_submit(&event, sizeof(event));
	return 0;
}

// A classic tracepoint receives the record that its format in tracefs describes.
struct syscall_record {
	__u64 common, number, args[6];
};

SEC("tracepoint/syscalls/sys_enter_chdir")
int classic(struct syscall_record *record)
{
	return report(HOOK_TRACEPOINT, record->args[0]);
}

// A raw one receives the kernel's own arguments, which must be read with a helper.
SEC("raw_tp/sys_enter")
int BPF_PROG(raw, struct pt_regs *regs, long number)
{
	__u64 path = 0;

	if (number != __NR_chdir)
		return 0;
	// The start of the kernel's struct is the one in its public headers.
	bpf_probe_read_kernel(&path, sizeof(path), &PT_REGS_PARM1(regs));
	return report(HOOK_RAW, path);
}

// With BTF the verifier knows their types.
SEC("tp_btf/sys_enter")
int BPF_PROG(typed, struct pt_regs *regs, long number)
{
	__u64 args[6];

	if (number != __NR_chdir)
		return 0;
	tg_syscall_args(regs, args);
	return report(HOOK_BTF, args[0]);
}
