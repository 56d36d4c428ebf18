// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum hook { HOOK_KSYSCALL, HOOK_KPROBE, HOOK_FENTRY, HOOK_KRETPROBE, HOOK_FEXIT };

struct mkdir_event {
	struct tg_header header;
	enum hook hook;
	int mode, error;
};
TG_EVENT(mkdir_event);

static __always_inline int report(enum hook hook, int mode, int result)
{
	struct mkdir_event event = { .hook = hook, .mode = mode, .error = -result };

	if (tg_selected())
		tg_submit(&event, sizeof(event));
	return 0;
}

// Whatever the architecture calls the system call's function.
SEC("ksyscall/mkdirat")
int called(struct pt_regs *ctx)
{
	struct pt_regs *user = (void *)PT_REGS_PARM1(ctx);
	__u64 mode = 0;

	bpf_probe_read_kernel(&mode, sizeof(mode), &PT_REGS_PARM3(user));
	return report(HOOK_KSYSCALL, mode, 0);
}

SEC("kprobe/do_mkdirat")
int BPF_KPROBE(probed, int directory, void *name, __u16 mode)
{
	return report(HOOK_KPROBE, mode, 0);
}

SEC("kretprobe/do_mkdirat")
int BPF_KRETPROBE(returned, int result)
{
	return report(HOOK_KRETPROBE, -1, result);
}

SEC("fentry/do_mkdirat")
int BPF_PROG(entered, int directory, void *name, __u16 mode)
{
	return report(HOOK_FENTRY, mode, 0);
}

// Unlike a kretprobe it has the arguments as well as the result.
SEC("fexit/do_mkdirat")
int BPF_PROG(exited, int directory, void *name, __u16 mode, int result)
{
	return report(HOOK_FEXIT, mode, result);
}
