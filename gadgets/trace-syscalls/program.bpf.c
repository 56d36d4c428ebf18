// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decodes each call as it returns, by the argument kinds in calls.h.
#define MAX_TEXT_BYTES 256
#define TG_MAX_APPEND (MAX_TEXT_BYTES + 32)
#define TG_MAX_RECORD (128 + 6 * TG_MAX_APPEND)

#include <tracegadget.h>
#include <tracegadget/socket.h>
#include <tracegadget/text.h>
#include <tracegadget/thread-state.h>

#include "calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define AT_FDCWD (-100)
#define UNKNOWN (-1)

TG_LIVE_PARAM(bool, failed_only);
TG_LIVE_PARAM(__u64, min_duration_ns);

struct syscall_event {
	struct tg_header header;
	struct tg_strings args;
	__s64 result, duration_ns;
	enum call_name name;
	int number, error;
};
TG_EVENT(syscall_event);

// Some calls change the registers, so the arguments are kept from the entry.
struct call {
	__u64 started_ns, args[6];
	int number;
};

TG_THREAD_STATE(calls, struct call);

struct decoding {
	struct tg_record *record;
	struct call *call;
	__u64 kinds;
};

static __always_inline long format_endpoint(char *text, __u64 address)
{
	struct tg_endpoint endpoint;
	void *ip = &endpoint.address;

	if (!tg_read_user_endpoint((void *)address, &endpoint))
		return 0;
	if (endpoint.address.words[2] == tg_ipv4(0).words[2] && !endpoint.address.words[0])
		return BPF_SNPRINTF(text, TG_MAX_APPEND, "%pI4:%u", ip + 12, endpoint.port);
	return BPF_SNPRINTF(text, TG_MAX_APPEND, "[%pI6]:%u", ip, endpoint.port);
}

static long append_argument(__u32 index, struct decoding *decoding)
{
	if (index >= 6)
		return 1;

	char kind = decoding->kinds >> (8 * index);
	__u64 value = decoding->call->args[index];
	char *text = decoding->record->bytes + tg_record_size(decoding->record);
	long length = 0;

	if (!kind)
		return 1;
	if (kind == 's')
		length = bpf_probe_read_user_str(text, MAX_TEXT_BYTES, (void *)value);
	else if (kind == 'a')
		length = format_endpoint(text, value);
	else if (kind == 'f' && (int)value == AT_FDCWD)
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "AT_FDCWD");
	else if (kind == 'd' || kind == 'f' || kind == 'l')
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "%lld", kind == 'l' ? value : (int)value);
	else if (kind == 'o')
		// The kernel's formatter has no %o.
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "0%03d",
				      (value >> 9 & 7) * 1000 + (value >> 6 & 7) * 100 + (value >> 3 & 7) * 10 + (value & 7));
	if (length <= 0)
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "0x%llx", kind == 'x' ? (__u32)value : value);
	decoding->record->size += length > 0 ? length : 0;
	return 0;
}

static __always_inline void report(struct call *call, __s64 result, __s64 duration_ns, int error)
{
	struct tg_record *record = tg_record_begin(sizeof(struct syscall_event));

	if (!record)
		return;

	struct syscall_event *event = (void *)record->bytes;
	struct decoding decoding = { record, call, argument_kinds(call->number) };

	event->name = event->number = call->number;
	event->result = result;
	event->error = error;
	event->duration_ns = duration_ns;
	bpf_loop(6, append_argument, &decoding, 0);
	event->args = (struct tg_strings){ sizeof(*event), record->size - sizeof(*event) };
	tg_record_submit(record);
}

SEC("tp_btf/sys_enter")
int BPF_PROG(call_entered, struct pt_regs *regs, long number)
{
	struct call *call = tg_selected_state(&calls);

	if (!call)
		return 0;
	tg_syscall_args(regs, call->args);
	call->number = tg_native_syscall(regs);
	call->started_ns = bpf_ktime_get_ns();
	// These never return.
	if ((call->number == __NR_exit || call->number == __NR_exit_group) && !failed_only && !min_duration_ns)
		report(call, UNKNOWN, UNKNOWN, 0);
	return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(call_returned, struct pt_regs *regs, long result)
{
	struct call *call = tg_existing_state(&calls);

	if (!call || !call->started_ns)
		return 0;

	__u64 duration_ns = bpf_ktime_get_ns() - call->started_ns;
	int error = tg_errno(result);

	call->started_ns = 0;
	if (duration_ns >= min_duration_ns && (error || !failed_only))
		report(call, error ? UNKNOWN : result, duration_ns, error);
	return 0;
}
