// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct call_event {
	struct tg_header header;
	__s64 argument;
};
TG_EVENT(call_event);

SEC("uprobe")
int BPF_UPROBE(called, long argument)
{
	struct call_event event = { .argument = argument };

	if (tg_selected())
		tg_submit(&event, sizeof(event));
	return 0;
}
