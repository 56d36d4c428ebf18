// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <bpf/usdt.bpf.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct probe_event {
	struct tg_header header;
	__s64 argument;
};
TG_EVENT(probe_event);

SEC("usdt")
int BPF_USDT(fired, long argument)
{
	if (!tg_selected())
		return 0;

	struct probe_event event = { .argument = argument };

	tg_submit(&event, sizeof(event));
	return 0;
}
