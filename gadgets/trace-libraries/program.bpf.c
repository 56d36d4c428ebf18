// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (128 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/file.h>
#include <tracegadget/path.h>
#include <tracegadget/syscall.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define PROT_EXEC 0x4
#define MAP_ANONYMOUS 0x20

enum kind { KIND_EXECUTABLE, KIND_LIBRARY };

struct library_event {
	struct tg_header header;
	struct tg_string path;
	enum kind kind;
};
TG_EVENT(library_event);

static __always_inline void report(struct path___tg *path, enum kind kind)
{
	struct tg_record *record = tg_record_begin(sizeof(struct library_event));

	if (!record)
		return;

	struct library_event *event = (void *)record->bytes;

	event->kind = kind;
	event->path = tg_append_path(record, path);
	tg_record_submit(record);
}

SEC("tp_btf/sched_process_exec")
int BPF_PROG(program_started)
{
	if (!tg_selected())
		return 0;

	struct task_struct___tg *task = tg_current_task();

	report(tg_path_of(BPF_CORE_READ(task, mm, exe_file)), KIND_EXECUTABLE);
	return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(file_mapped, struct pt_regs *regs, long result)
{
	__u64 args[6];

	if (!tg_syscall_is(tg_syscall_number(regs), __NR_mmap, 192 /* mmap2 */) || tg_errno(result))
		return 0;
	tg_syscall_args(regs, args);
	if (!(args[2] & PROT_EXEC) || (args[3] & MAP_ANONYMOUS) || !tg_selected())
		return 0;

	struct file___tg *file = tg_file_of(args[4]);

	if (file)
		report(tg_path_of(file), KIND_LIBRARY);
	return 0;
}
