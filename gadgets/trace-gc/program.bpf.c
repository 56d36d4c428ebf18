// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <runtimes/jvm/gc.h>
#include <runtimes/cpython/gc.h>
#include <runtimes/go/gc.h>
#include <runtimes/v8/gc.h>
#include <runtimes/dotnet/gc.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

TG_LIVE_PARAM(__u64, min_duration_ns);
TG_PARAM(bool, reports_safepoints);
TG_EVENT(gc_event);

static __always_inline bool wants_explanations(void)
{
	return true;
}

static __always_inline bool wants_safepoints(void)
{
	return reports_safepoints;
}

static __always_inline void submit_collection(struct gc_event *event, __u32 size)
{
	if (event->duration_ns >= min_duration_ns)
		tg_submit(event, size);
}
