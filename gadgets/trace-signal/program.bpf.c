// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// An event is the target's if that is selected, so that a kill from outside the pod shows too.
#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/processes.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

// A signal from a process has a code of zero or less. These few such codes are the kernel's.
#define SI_TIMER (-2)
#define SI_MESGQ (-3)
#define SI_SIGIO (-5)
// The kernel passes these instead of a pointer to a signal's details. The second is for its own signals.
#define SEND_SIG_NOINFO 0
#define SEND_SIG_PRIV 1
#define PF_EXITING 0x4
#define EAGAIN 11
#define NO_PID (-2147483647 - 1)

struct kernel_siginfo___tg {
	int si_code;
} __attribute__((preserve_access_index));

struct signal_struct___threads {
	struct task_struct___tg *curr_target;
} __attribute__((preserve_access_index));

enum signal {
	SIGHUP = 1, SIGINT, SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGKILL, SIGUSR1, SIGSEGV,
	SIGUSR2, SIGPIPE, SIGALRM, SIGTERM, SIGSTKFLT, SIGCHLD, SIGCONT, SIGSTOP, SIGTSTP, SIGTTIN,
	SIGTTOU, SIGURG, SIGXCPU, SIGXFSZ, SIGVTALRM, SIGPROF, SIGWINCH, SIGIO, SIGPWR, SIGSYS,
};
enum origin { ORIGIN_KERNEL, ORIGIN_CONTAINER, ORIGIN_OUTSIDE };
enum result { RESULT_DELIVERED, RESULT_IGNORED, RESULT_PENDING, RESULT_OVERFLOW, RESULT_FAILED, RESULT_CHECKED };

TG_LIVE_PARAM(int, only_signal);
TG_LIVE_PARAM(bool, with_routine);

struct signal_event {
	struct tg_header header;
	enum signal signal;
	int number;
	enum origin origin;
	enum result result;
	__u32 sender_pid, target_pid;
	int requested_pid, error;
	char sender_comm[16], target_comm[16];
};
TG_EVENT(signal_event);

static __always_inline bool is_wanted(int number)
{
	bool routine = number == 0 || number == SIGCHLD || number == SIGURG || number == SIGPROF;

	return only_signal ? number == only_signal : !routine || with_routine;
}

// Which argument of a call that sends signals is the signal, or 0 for any other call. The target comes before it.
static __always_inline int signal_position(int number)
{
	if (tg_syscall_is(number, __NR_tgkill, TG_NR32(270, 268)) ||
	    tg_syscall_is(number, __NR_rt_tgsigqueueinfo, TG_NR32(335, 363)))
		return 2;
	return tg_syscall_is(number, __NR_kill, 37) || tg_syscall_is(number, __NR_tkill, 238) ||
	       tg_syscall_is(number, __NR_rt_sigqueueinfo, 178) || number == __NR_pidfd_send_signal;
}

// A signal with no details names the current process as its sender, even one that it never asked for, such as
// SIGPIPE. It did ask if it is in a call that sends signals, or is sending SIGKILL by a write to cgroup.kill.
static __always_inline bool is_sending(int number)
{
	struct task_struct___tg *task = tg_current_task();

	if (task->flags & PF_EXITING)
		return false;
	return number == SIGKILL || signal_position(tg_syscall_number((void *)bpf_task_pt_regs((void *)task)));
}

static __always_inline bool sent_by_process(int number, struct kernel_siginfo___tg *info)
{
	if ((__u64)info == SEND_SIG_NOINFO)
		return is_sending(number);
	if ((__u64)info == SEND_SIG_PRIV)
		return false;

	int code = BPF_CORE_READ(info, si_code);

	return code <= 0 && code != SI_TIMER && code != SI_MESGQ && code != SI_SIGIO;
}

SEC("tp_btf/signal_generate")
int BPF_PROG(signal_generated, int number, void *info, struct task_struct___tg *named, int group, int result)
{
	if (!is_wanted(number))
		return 0;

	// A main thread that has exited no longer follows its process, so take the thread that the kernel chose to wake.
	bool is_gone = group && named->flags & PF_EXITING;
	struct task_struct___tg *target = is_gone ? ((struct signal_struct___threads *)named->signal)->curr_target : named;
	struct task_struct___tg *sender = tg_current_task();
	bool has_sender = sent_by_process(number, (void *)(__u64)ctx[1]);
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
		.requested_pid = NO_PID,
	};

	if (event.origin == ORIGIN_CONTAINER) {
		event.sender_pid = tg_process_id(sender);
		bpf_get_current_comm(event.sender_comm, sizeof(event.sender_comm));
	}
	if (at_target || together) {
		event.target_pid = tg_process_id(target);
		bpf_probe_read_kernel_str(event.target_comm, sizeof(event.target_comm), named->comm);
	}
	if (at_target && is_gone)
		tg_describe_process(&event.header, target);
	else
		tg_describe_task(&event.header, at_target ? target : sender);
	tg_send(&event, sizeof(event));
	return 0;
}

#define SIGNAL_CALLS "kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo pidfd_send_signal"

// Reports the calls that never reach signal_generate: those that fail, and those with signal 0.
TG_SYSCALL_EXIT(send_returned, SIGNAL_CALLS, struct pt_regs *regs, long result)
{
	int call = tg_syscall_number(regs), position = signal_position(call);
	__u64 args[6];

	if (!position)
		return 0;
	tg_syscall_args(regs, args);

	int number = position == 1 ? args[1] : args[2], error = tg_errno(tg_syscall_result(regs, result));

	// EAGAIN has been reported already, as an overflow.
	if ((number && !error) || error == EAGAIN || !is_wanted(number) || !tg_selected())
		return 0;

	struct signal_event event = {
		.signal = number,
		.number = number,
		.origin = ORIGIN_CONTAINER,
		.result = error ? RESULT_FAILED : RESULT_CHECKED,
		.sender_pid = tg_process_id(tg_current_task()),
		.requested_pid = call == __NR_pidfd_send_signal ? NO_PID : position == 1 ? args[0] : args[1],
		.error = error,
	};

	bpf_get_current_comm(event.sender_comm, sizeof(event.sender_comm));
	tg_submit(&event, sizeof(event));
	return 0;
}
