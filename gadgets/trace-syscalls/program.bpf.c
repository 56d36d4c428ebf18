// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Decodes each call as it returns, by the argument kinds in calls.h.
#define MAX_TEXT_BYTES 256
#define TG_MAX_APPEND (MAX_TEXT_BYTES + 32)
#define TG_MAX_RECORD (128 + 6 * TG_MAX_APPEND)

#include <tracegadget.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/socket.h>
#include <tracegadget/text.h>
#include <tracegadget/thread-state.h>

#include "calls.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define AT_FDCWD (-100)
#define AF_UNIX 1
#define UNIX_PATH_MAX 108
#define UNKNOWN (-1)

TG_LIVE_PARAM(bool, failed_only);
TG_LIVE_PARAM(__u64, min_duration_ns);

struct syscall_event {
	struct tg_header header;
	struct tg_strings args;
	__s64 result, duration_ns;
	enum tg_call name;
	int number, number32, error;
};
TG_EVENT(syscall_event);

// Some calls change the registers, so the arguments are kept from the entry.
struct call {
	__u64 started_ns, args[6];
	enum tg_call name;
	int number;
	bool is_32bit, has_path;
	// A successful exec replaces the memory that its path was in.
	char executed[MAX_TEXT_BYTES];
};

TG_THREAD_STATE(calls, struct call);

struct decoding {
	struct tg_record *record;
	struct call *call;
	__u64 kinds;
	bool has_failed;
};

static __always_inline bool is_exec(struct call *call)
{
	return call->name == TG_CALL_execve || call->name == TG_CALL_execveat;
}

// An abstract name starts with a zero byte, which is shown as "@". Neither kind of name need end in a zero.
static __always_inline long format_unix_address(char *text, __u64 address, __u64 size)
{
	__u64 length = size - sizeof(__u16);

	barrier_var(length);
	if (length > UNIX_PATH_MAX)
		length = UNIX_PATH_MAX;
	if (!length || bpf_probe_read_user(text, length, (void *)address + sizeof(__u16)))
		return 0;
	text[length] = 0;
	if (!text[0])
		text[0] = '@';
	// Copying the text onto itself measures it.
	return bpf_probe_read_kernel_str(text, UNIX_PATH_MAX + 1, text);
}

static __always_inline long format_address(char *text, __u64 address, __u32 size)
{
	struct tg_endpoint endpoint;
	void *ip = &endpoint.address;
	__u16 family;

	if (size < sizeof(family) || bpf_probe_read_user(&family, sizeof(family), (void *)address))
		return 0;
	if (family == AF_UNIX)
		return format_unix_address(text, address, size);
	if (!tg_read_user_endpoint((void *)address, &endpoint))
		return 0;
	if (endpoint.address.words[2] == tg_ipv4(0).words[2] && !endpoint.address.words[0] && !endpoint.address.words[1])
		return BPF_SNPRINTF(text, TG_MAX_APPEND, "%pI4:%u", ip + 12, endpoint.port);
	return BPF_SNPRINTF(text, TG_MAX_APPEND, "[%pI6]:%u", ip, endpoint.port);
}

// The buffer of a returned address holds only stale bytes unless the call succeeded and gave a length.
static __always_inline __u32 returned_size(struct decoding *decoding, __u64 pointer)
{
	__u32 size = 0;

	if (!decoding->has_failed)
		bpf_probe_read_user(&size, sizeof(size), (void *)pointer);
	return size;
}

static long append_argument(__u64 index, struct decoding *decoding)
{
	index &= 7;
	barrier_var(index);
	if (index >= 6)
		return 1;

	struct call *call = decoding->call;
	char kind = decoding->kinds >> (8 * index);
	// The element after the last argument is read but never used.
	__u64 *pair = call->args + index, value = pair[0];
	char *text = decoding->record->bytes + tg_record_size(decoding->record);
	long length = 0;

	if (!kind)
		return 1;
	if (kind == 's' && is_exec(call) && !decoding->has_failed)
		length = bpf_probe_read_kernel_str(text, MAX_TEXT_BYTES, call->executed);
	else if (kind == 's')
		length = bpf_probe_read_user_str(text, MAX_TEXT_BYTES, (void *)value);
	else if (kind == 'a' || kind == 'r')
		length = format_address(text, value, kind == 'a' ? pair[1] : returned_size(decoding, pair[1]));
	else if (kind == 'f' && (int)value == AT_FDCWD)
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "AT_FDCWD");
	else if (kind == 'd' || kind == 'f' || kind == 'l')
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "%lld", kind == 'l' && !call->is_32bit ? value : (int)value);
	else if (kind == 'o')
		// The kernel's formatter has no %o.
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "0%03d",
				      (value >> 9 & 7) * 1000 + (value >> 6 & 7) * 100 + (value >> 3 & 7) * 10 + (value & 7));
	if (length <= 0)
		length = BPF_SNPRINTF(text, TG_MAX_APPEND, "0x%llx", kind == 'x' ? (__u32)value : value);
	decoding->record->size += length > 0 ? length : 0;
	return 0;
}

// This function is global so that the verifier checks it only once for each program.
__noinline int report(struct call *call, __s64 result, __s64 duration_ns, int error)
{
	struct tg_record *record = call ? tg_record_begin(sizeof(struct syscall_event)) : NULL;

	if (!record)
		return 0;

	struct syscall_event *event = (void *)record->bytes;
	struct decoding decoding = { record, call, argument_kinds(call->name, call->is_32bit), error };

	event->name = call->name;
	event->number = call->is_32bit ? UNKNOWN : call->number;
	event->number32 = call->is_32bit ? call->number : UNKNOWN;
	event->result = result;
	event->error = error;
	event->duration_ns = duration_ns;
	bpf_loop(6, append_argument, &decoding, 0);
	event->args = (struct tg_strings){ sizeof(*event), record->size - sizeof(*event) };
	tg_record_submit(record);
	return 0;
}

static __always_inline void read_call(struct pt_regs *regs, struct call *call)
{
	tg_syscall_args(regs, call->args);
	call->name = tg_call_of(regs);
	call->number = tg_syscall_number(regs);
	call->is_32bit = tg_syscall_is_32bit();
}

TG_SYSCALL_ENTRY(call_entered, TG_ALL_CALLS, struct pt_regs *regs, long number)
{
	struct call *call = tg_selected_state(&calls);

	if (!call)
		return 0;
	read_call(regs, call);
	if (is_exec(call)) {
		__u64 path = call->args[call->name == TG_CALL_execveat];

		call->has_path = bpf_probe_read_user_str(call->executed, sizeof(call->executed), (void *)path) > 0;
	}
	call->started_ns = bpf_ktime_get_ns();
	// These never return.
	if ((call->name == TG_CALL_exit || call->name == TG_CALL_exit_group) && !failed_only && !min_duration_ns)
		report(call, UNKNOWN, UNKNOWN, 0);
	return 0;
}

// A call that seccomp refuses passes sys_exit but not sys_enter.
static __always_inline void report_refusal(struct pt_regs *regs, int error)
{
	if (!error || min_duration_ns || !tg_under_seccomp() || tg_syscall_number(regs) < 0)
		return;

	struct call *call = tg_selected_state(&calls);

	if (!call)
		return;
	read_call(regs, call);
	report(call, UNKNOWN, UNKNOWN, error);
}

TG_SYSCALL_EXIT(call_returned, TG_ALL_CALLS, struct pt_regs *regs, long result)
{
	struct call *call = tg_existing_state(&calls);

	if (!call || !call->started_ns) {
		report_refusal(regs, tg_errno(tg_syscall_result(regs, result)));
		return 0;
	}

	__u64 duration_ns = bpf_ktime_get_ns() - call->started_ns;
	// These restore the registers of the code that a signal interrupted, so they have no result of their own.
	bool resumes = call->name == TG_CALL_rt_sigreturn || call->name == TG_CALL_sigreturn;
	int error = resumes ? 0 : tg_errno(result);

	call->started_ns = 0;
	// If the path was not paged in at the entry, take the copy that the kernel leaves after the environment.
	if (is_exec(call) && !error && !call->has_path)
		bpf_probe_read_user_str(call->executed, sizeof(call->executed), (void *)tg_current_task()->mm->env_end);
	if (duration_ns >= min_duration_ns && (error || !failed_only))
		report(call, error || resumes ? UNKNOWN : result, duration_ns, error);
	return 0;
}
