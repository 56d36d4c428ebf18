// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Treats a process as a whole. Its main thread may have exited while others go on, and then has no memory, files,
// root or namespaces, and no longer follows the process to another cgroup or user.
#pragma once

#include "events.h"

// Attributes an event to the process that a thread belongs to. The id and the name are the main thread's, as `ps`
// shows them, and the cgroup and the user are this thread's.
static __always_inline void tg_describe_process(struct tg_header *header, struct task_struct___tg *thread)
{
	tg_describe_task(header, thread);
	header->tid = header->pid;
	bpf_probe_read_kernel_str(header->comm, sizeof(header->comm), thread->group_leader->comm);
}
