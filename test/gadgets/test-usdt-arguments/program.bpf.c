// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>
#include <bpf/usdt.bpf.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct probe_event {
	struct tg_header header;
	char argument[24];
};
TG_EVENT(probe_event);

SEC("usdt")
int fired(struct pt_regs *ctx)
{
	if (!tg_selected())
		return 0;

	for (int index = 0; index < BPF_USDT_MAX_ARG_CNT; index++) {
		struct probe_event event = {};
		long value;

		if (bpf_usdt_arg(ctx, index, &value))
			break;
		// JSON's numbers cannot hold all 64 bits.
		BPF_SNPRINTF(event.argument, sizeof(event.argument), "0x%llx", value);
		tg_submit(&event, sizeof(event));
	}
	return 0;
}
