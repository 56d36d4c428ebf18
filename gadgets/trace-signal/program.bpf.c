// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// An event is the target's if that is selected, so that a kill from outside the pod shows too.
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define SI_USER 0
#define SI_QUEUE (-1)
#define SI_TKILL (-6)
// The kernel passes this instead of a pointer for a signal of its own.
#define SEND_SIG_PRIV 1

struct kernel_siginfo___tg {
	int si_code;
} __attribute__((preserve_access_index));

enum signal {
	SIGHUP = 1, SIGINT, SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGKILL, SIGUSR1, SIGSEGV,
	SIGUSR2, SIGPIPE, SIGALRM, SIGTERM, SIGSTKFLT, SIGCHLD, SIGCONT, SIGSTOP, SIGTSTP, SIGTTIN,
	SIGTTOU, SIGURG, SIGXCPU, SIGXFSZ, SIGVTALRM, SIGPROF, SIGWINCH, SIGIO, SIGPWR, SIGSYS,
};
enum origin { ORIGIN_KERNEL, ORIGIN_CONTAINER, ORIGIN_OUTSIDE };
enum result { RESULT_DELIVERED, RESULT_IGNORED, RESULT_PENDING, RESULT_OVERFLOW };

TG_LIVE_PARAM(int, only_signal);
TG_LIVE_PARAM(bool, with_routine);

struct signal_event {
	struct tg_header header;
	enum signal signal;
	int number;
	enum origin origin;
	enum result result;
	__u32 sender_pid, target_pid;
	char sender_comm[16], target_comm[16];
};
TG_EVENT(signal_event);

static __always_inline bool sent_by_process(struct kernel_siginfo___tg *info)
{
	if ((__u64)info <= SEND_SIG_PRIV)
		return !info;

	int code = BPF_CORE_READ(info, si_code);

	return code == SI_USER || code == SI_QUEUE || code == SI_TKILL;
}

SEC("tp_btf/signal_generate")
int BPF_PROG(signal_generated, int number, void *info, struct task_struct___tg *target, int group, int result)
{
	bool routine = number == SIGCHLD || number == SIGURG || number == SIGPROF;

	if (only_signal ? number != only_signal : routine && !with_routine)
		return 0;

	struct task_struct___tg *sender = tg_current_task();
	bool has_sender = sent_by_process((void *)(__u64)ctx[1]);
	bool at_target = tg_in_scope(target);

	if (!at_target && !(has_sender && tg_selected()))
		return 0;

	// The other party is named only from within the same container.
	bool together = tg_cgroup_id(sender) == tg_cgroup_id(target);
	struct signal_event event = {
		.signal = number,
		.number = number,
		.origin = !has_sender ? ORIGIN_KERNEL : together || !at_target ? ORIGIN_CONTAINER : ORIGIN_OUTSIDE,
		// Beyond these the signal is delivered, with less information.
		.result = result > RESULT_OVERFLOW ? RESULT_DELIVERED : result,
	};

	if (event.origin == ORIGIN_CONTAINER) {
		event.sender_pid = tg_process_id(sender);
		bpf_get_current_comm(event.sender_comm, sizeof(event.sender_comm));
	}
	if (at_target || together) {
		event.target_pid = tg_process_id(target);
		bpf_probe_read_kernel_str(event.target_comm, sizeof(event.target_comm), target->comm);
	}
	tg_describe_task(&event.header, at_target ? target : sender);
	tg_send(&event, sizeof(event));
	return 0;
}
