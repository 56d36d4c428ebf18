// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Times every sleep on a futex. The agent keeps those whose stack shows a lock. Source: futex(2).
#include "goroutines.h"

#include <linux/futex.h>
#include <tracegadget/dispatch.h>
#include <tracegadget/syscall.h>
#include <tracegadget/thread-state.h>

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define PID_MAX_LIMIT (1 << 22)

// `since_ns` is zero while the thread is not waiting.
struct wait {
	__u64 since_ns, earlier_sleeps;
	struct site_id site;
};
TG_THREAD_STATE(waits, struct wait);

struct task_struct___locks {
	unsigned long nvcsw;
} __attribute__((preserve_access_index));

static __always_inline __u64 sleeps_so_far(void)
{
	return ((struct task_struct___locks *)tg_current_task())->nvcsw;
}

static __always_inline bool is_futex_call(struct pt_regs *regs)
{
	return tg_syscall_number(regs) == __NR_futex && !tg_syscall_is_32bit();
}

// glibc's mutex is 2 while it has waiters, and names its owner. musl's idle threads wait for the value 2 as well.
static __always_inline bool is_held_glibc_mutex(__u64 address, __u32 awaited)
{
	struct { __u32 lock, recursions, owner, users; } mutex;

	return awaited == 2 && !bpf_probe_read_user(&mutex, sizeof(mutex), (void *)address) && mutex.owner &&
	       mutex.owner < PID_MAX_LIMIT && mutex.users;
}

TG_SYSCALL_ENTRY(call_entered, "futex", struct pt_regs *regs, long number)
{
	__u64 args[6];

	if (!is_futex_call(regs))
		return 0;
	tg_syscall_args(regs, args);

	int operation = args[1] & FUTEX_CMD_MASK;
	bool inherits_priority = operation == FUTEX_LOCK_PI || operation == FUTEX_LOCK_PI2;
	bool sleeps = operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET || inherits_priority;
	struct wait *wait = sleeps ? tg_selected_state(&waits) : NULL;

	if (!wait)
		return 0;
	wait->since_ns = bpf_ktime_get_ns();
	wait->earlier_sleeps = sleeps_so_far();
	wait->site = site_id_at(PT_REGS_SP(regs), args[0]);

	struct site *site = bpf_map_lookup_elem(&sites, &wait->site) ? NULL : make_site(ctx, &wait->site);

	if (site && (inherits_priority || (operation == FUTEX_WAIT && is_held_glibc_mutex(args[0], args[2]))))
		__builtin_memcpy(site->key.lock, "mutex", sizeof("mutex"));
	return 0;
}

TG_SYSCALL_EXIT(call_returned, "futex", struct pt_regs *regs, long result)
{
	struct wait *wait = is_futex_call(regs) ? tg_existing_state(&waits) : NULL;

	if (!wait || !wait->since_ns)
		return 0;
	// The call may end before the thread has left its CPU, as when the lock was released just then.
	if (sleeps_so_far() != wait->earlier_sleeps)
		count_wait(&wait->site, wait->since_ns);
	wait->since_ns = 0;
	return 0;
}

// The programs above cannot hand over to the unwinder. This one can, and runs as the thread goes to sleep.
SEC("perf_event")
int hand_over(void *context)
{
	struct wait *wait = tg_existing_state(&waits);
	struct site *site = wait && wait->since_ns ? bpf_map_lookup_elem(&sites, &wait->site) : NULL;

	if (site)
		tg_unwind(context, ticket_if_due(site, wait->since_ns));
	return 0;
}
