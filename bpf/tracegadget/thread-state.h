// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// State for each thread, such as a call's start. The kernel frees it with the thread.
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

// Null unless the thread is selected. Its state starts as zeros.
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
