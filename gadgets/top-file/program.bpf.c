// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
#define TG_MAX_RECORD (320 + TG_PATH_MAX)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/path.h>
#include <tracegadget/totals.h>
#include <tracegadget/transfers.h>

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
	bpf_probe_read_kernel_str(key->path, sizeof(key->path), record->bytes + sizeof(*key) + (skipped & (TG_PATH_MAX - 1)));
	if (skipped)
		__builtin_memcpy(key->path, "...", 3);
}

__noinline int tg_on_transfer(struct tg_file_transfer *transfer)
{
	if (!transfer || transfer->result <= 0 || transfer->movement > TG_MOVE_WRITE)
		return 0;

	struct file___tg *file = transfer->file;

	// Bytes were moved, but through a descriptor that has been closed since.
	if (!file)
		tg_count_lost();
	if (tg_type_of(file) != TG_FILE_TYPE_FILE)
		return 0;

	// The key is too large for what is left of the stack, so it is built in a record, ahead of the whole path.
	struct tg_record *record = tg_record_begin(sizeof(struct file_key));

	if (!record)
		return 0;

	struct file_key *key = (void *)record->bytes;

	__builtin_memset(key, 0, sizeof(*key));
	copy_path_end(key, record, tg_append_path(record, tg_path_of(file)));
	bpf_get_current_comm(key->comm, sizeof(key->comm));
	tg_add(tg_current_task(), key, transfer->movement == TG_MOVE_READ ? READ_BYTES : WRITTEN_BYTES, transfer->result);
	tg_record_discard(record);
	return 0;
}

TG_SYSCALL_EXIT(call_returned, TG_TRANSFER_CALLS, struct pt_regs *regs, long result)
{
	tg_transfers_returned(regs, result);
	return 0;
}

TG_SYSCALL_ENTRY(call_entered, TG_TRANSFER_CALLS, struct pt_regs *regs, long number)
{
	tg_transfers_entered(regs);
	return 0;
}
