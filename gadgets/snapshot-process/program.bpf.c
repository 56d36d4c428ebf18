// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/path.h>
#include <tracegadget/visits.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct task_struct___listed {
	unsigned int __state;
	int exit_state;
	__u64 start_time;
};

struct signal_struct___listed {
	int nr_threads;
};

#pragma clang attribute pop

enum state { STATE_RUNNING, STATE_SLEEPING, STATE_BLOCKED, STATE_STOPPED, STATE_ZOMBIE };

struct process_event {
	struct tg_header header;
	struct tg_string path;
	__u64 age_ns;
	__u32 ppid;
	int threads;
	enum state state;
	bool main_thread_exited;
};
TG_EVENT(process_event);

static __always_inline enum state state_of(struct task_struct___listed *task)
{
	const unsigned int uninterruptible = 0x2, stopped_or_traced = 0xc, idle = 0x400;
	unsigned int state = task->__state;

	if (task->exit_state)
		return STATE_ZOMBIE;
	if (state & stopped_or_traced)
		return STATE_STOPPED;
	if ((state & (uninterruptible | idle)) == uninterruptible)
		return STATE_BLOCKED;
	return state ? STATE_SLEEPING : STATE_RUNNING;
}

SEC("iter/task")
int list_processes(struct bpf_iter__task___tg *context)
{
	struct task_struct___tg *task = context->task;

	if (!task || !tg_in_scope(task) || !tg_stands_for_process(task))
		return 0;

	struct tg_record *record = tg_record_begin(sizeof(struct process_event));

	if (!record)
		return 0;

	struct process_event *event = (void *)record->bytes;
	struct task_struct___listed *leader = (void *)task->group_leader;
	struct file___tg *executable = BPF_CORE_READ(task, mm, exe_file);

	event->ppid = tg_process_id(task->real_parent);
	event->threads = ((struct signal_struct___listed *)task->signal)->nr_threads;
	event->state = state_of((void *)task);
	event->age_ns = bpf_ktime_get_ns() - leader->start_time;
	event->main_thread_exited = executable && !task->group_leader->mm;
	event->path = executable ? tg_append_task_path(record, tg_path_of(executable), task) : TG_NO_STRING;
	tg_describe_process(&event->header, task);
	tg_send(event, tg_record_size(record));
	tg_record_discard(record);
	return 0;
}
