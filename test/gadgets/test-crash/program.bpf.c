// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_PARAM(int, signal);

struct no_event {
	struct tg_header header;
	int unused;
};
TG_EVENT(no_event);

bool is_armed;

SEC("tp_btf/sched_process_exec")
int BPF_PROG(arm)
{
	if (tg_selected())
		is_armed = true;
	return 0;
}

// The agent runs this on its own thread, so the signal goes to the agent and to nobody else.
SEC("syscall")
int strike(void *unused)
{
	if (is_armed)
		bpf_send_signal_thread(signal);
	return 0;
}
