// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <tracegadget.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct return_event {
	struct tg_header header;
	__s64 result;
	__u64 cookie;
};
TG_EVENT(return_event);

SEC("uretprobe")
int BPF_URETPROBE(returned, int result)
{
	struct return_event event = { .result = result, .cookie = bpf_get_attach_cookie(ctx) };

	if (tg_selected())
		tg_submit(&event, sizeof(event));
	return 0;
}
