// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Keeps state for each thread, such as the time at which a call started. The kernel frees it with the thread.
// Keep a state under 4,000 bytes, which is all that some kernels can allocate.
#pragma once

#include "events.h"

#define TG_THREAD_STATE(name, state_type)                \
	struct {                                         \
		__uint(type, BPF_MAP_TYPE_TASK_STORAGE); \
		__uint(map_flags, BPF_F_NO_PREALLOC);    \
		__type(key, int);                        \
		__type(value, state_type);               \
	} name SEC(".maps")

static __always_inline void *tg_existing_state(void *map)
{
	return bpf_task_storage_get(map, bpf_get_current_task_btf(), NULL, 0);
}

// Returns the current thread's state, which starts as zeros. Returns NULL if the thread is not selected, or
// if the state cannot be allocated.
static __always_inline void *tg_selected_state(void *map)
{
	if (!tg_selected())
		return NULL;

	void *state = bpf_task_storage_get(map, bpf_get_current_task_btf(), NULL,
					   BPF_LOCAL_STORAGE_GET_F_CREATE);

	if (!state)
		tg_count_lost();
	return state;
}
