// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (64 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/file.h>
#include <tracegadget/io.h>
#include <tracegadget/path.h>
#include <tracegadget/totals.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

enum sum { READ_BYTES, WRITTEN_BYTES };

struct file_key {
	struct tg_counter counter;
	char comm[16];
	char path[200];
};
TG_TOTALS_KEY(file_key);

// The end of a long path says most about the file.
static __always_inline void copy_path_end(struct file_key *key, struct tg_record *record, struct tg_string path)
{
	__u64 skipped = path.length < sizeof(key->path) ? 0 : path.length - sizeof(key->path) + 1;

	if (path.length == TG_UNREADABLE)
		return;
	bpf_probe_read_kernel_str(key->path, sizeof(key->path), record->bytes + (skipped & (TG_PATH_MAX - 1)));
	if (skipped)
		__builtin_memcpy(key->path, "...", 3);
}

static __always_inline void add(int fd, enum sum sum, __u64 bytes)
{
	struct file___tg *file = tg_file_of(fd);

	if (tg_type_of(file) != TG_FILE_TYPE_FILE)
		return;

	struct tg_record *record = tg_record_begin(0);
	struct file_key key = {};

	if (!record)
		return;
	copy_path_end(&key, record, tg_append_path(record, tg_path_of(file)));
	tg_record_discard(record);
	bpf_get_current_comm(key.comm, sizeof(key.comm));
	tg_add(tg_current_task(), &key, sum, bytes);
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	struct tg_transfer transfer;

	if (!tg_selected_transfer(regs, result, &transfer))
		return 0;
	add(transfer.from, READ_BYTES, result);
	add(transfer.to, WRITTEN_BYTES, result);
	return 0;
}
