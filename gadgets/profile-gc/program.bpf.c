// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#include <runtimes/jvm/gc.h>
#include <runtimes/cpython/gc.h>
#include <runtimes/go/gc.h>
#include <runtimes/v8/gc.h>
#include <runtimes/dotnet/gc.h>

#include <tracegadget/histogram.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

static __always_inline bool wants_explanations(void)
{
	return false;
}

static __always_inline bool wants_safepoints(void)
{
	return false;
}

static __always_inline void submit_collection(struct gc_event *event, __u32 size)
{
	// The manifest's histograms are in the order of enum language.
	if (event->kind == PAUSE)
		tg_observe(tg_current_task(), event->language, event->duration_ns / 1000);
}
