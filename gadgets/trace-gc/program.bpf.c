// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <runtimes/jvm/gc.h>
#include <runtimes/cpython/gc.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_LIVE_PARAM(__u64, min_duration_ns);
TG_EVENT(gc_event);

static __always_inline void submit_collection(struct gc_event *event, __u64 started_ns)
{
	event->duration_ns = bpf_ktime_get_ns() - started_ns;
	if (event->duration_ns >= min_duration_ns)
		tg_submit(event, sizeof(*event));
}
