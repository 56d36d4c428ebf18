// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The programs of the target set go-gc, which report Go's collections. reader.ts finds their sites and facts.
//
// A cycle stops the world to end the last sweep, marks while the program runs, and stops the world again to end
// the marking. One thread both stops and restarts the world, but each stop of a cycle may be another thread's.
// Go 1.20 gives no reason for a stop, so a stop is told by which function restarts the world.
//
// Sources, in github.com/golang/go: src/runtime/mgc.go and proc.go, and src/cmd/compile/abi-internal.md.
#pragma once

#include "../gc-pause.h"

// Go has a calling convention of its own. A result comes back where the first argument was.
#ifdef __TARGET_ARCH_x86
#define GO_ARGUMENT_1(context) ((context)->rax)
#define GO_ARGUMENT_3(context) ((context)->rcx)
#define GO_ARGUMENT_4(context) ((context)->rdi)
#else
#define GO_ARGUMENT_1 PT_REGS_PARM1
#define GO_ARGUMENT_3 PT_REGS_PARM3
#define GO_ARGUMENT_4 PT_REGS_PARM4
#endif

#define GO_MAX_CALLS 2
#define GO_MAX_REASONS 16
#define GO_NO_MEMORY_LIMIT 0x7fffffffffffffffLL

// The addresses are those in the file. A variable's is zero if it was not found.
TG_FACTS(go) {
	// Where the restart returns to, after each kind of stop.
	__u64 after_sweep_termination[GO_MAX_CALLS];
	__u64 after_unfinished_marking[GO_MAX_CALLS];
	__u64 after_mark_termination[GO_MAX_CALLS];
	// A struct go_phase_times and a struct go_heap_sizes.
	__u64 phase_times;
	__u64 heap_sizes;
	// memstats.numgc, the number of finished cycles, in 32 bits.
	__u64 cycle_count;
	// gcController.memoryLimit, which is GOMEMLIMIT.
	__u64 memory_limit;
	bool restart_has_start_time;
	char reasons[GO_MAX_REASONS][40];
};

// From work.tSweepTerm on: when each phase of the cycle began. The runtime's clock may be in a time namespace, so
// its times are never compared with ours.
struct go_phase_times {
	__u64 sweep_termination, mark, mark_termination, end;
};

// From work.heap0 on: the three sizes in a line of gctrace.
struct go_heap_sizes {
	__u64 at_start, at_end, live;
};

// Unfinished marking is a mark termination that finds more to mark, and so is tried again later.
enum go_stop { GO_OTHER_STOP, GO_SWEEP_TERMINATION, GO_UNFINISHED_MARKING, GO_MARK_TERMINATION };
// The first three are the runtime's gcTriggerKind.
enum go_trigger { GO_HEAP, GO_TIME, GO_FORCED, GO_UNKNOWN_TRIGGER };

struct go_thread {
	enum { GO_RUNNING, GO_STOPPED, GO_RESTARTING } world;
	enum go_stop stop;
	enum go_trigger trigger;
	__u8 reason;
	__u64 bias;
	// When the stop began by the runtime's clock, or zero if that is unknown.
	__u64 runtime_started_ns;
	struct pause_start start;
	struct gc_event event;
};

TG_THREAD_STATE(go_threads, struct go_thread);

// A cycle whose first stop has been reported, and whose last has not.
struct go_cycle {
	__u64 started_ns;
	__u32 earlier_cycles;
	enum go_trigger trigger;
};

GC_PROCESS_STATE(go_cycles, struct go_cycle, 2048);

#define GO_READ(thread, address, into) \
	((address) && bpf_probe_read_user(into, sizeof(*(into)), (void *)((thread)->bias + (address))) == 0)

static __always_inline __u64 go_return_address(struct pt_regs *context)
{
#ifdef __TARGET_ARCH_x86
	__u64 address = 0;

	bpf_probe_read_user(&address, sizeof(address), (void *)PT_REGS_SP(context));
	return address;
#else
	return PT_REGS_RET(context);
#endif
}

static __always_inline enum go_stop go_stop_before(struct go_facts *facts, __u64 return_address)
{
	for (int i = 0; i < GO_MAX_CALLS && return_address; i++) {
		if (return_address == facts->after_sweep_termination[i])
			return GO_SWEEP_TERMINATION;
		if (return_address == facts->after_unfinished_marking[i])
			return GO_UNFINISHED_MARKING;
		if (return_address == facts->after_mark_termination[i])
			return GO_MARK_TERMINATION;
	}
	return GO_OTHER_STOP;
}

static __always_inline void go_name_cause(struct gc_event *event, enum go_trigger trigger)
{
	if (trigger == GO_HEAP)
		__builtin_memcpy(event->cause, "heap", sizeof("heap"));
	else if (trigger == GO_TIME)
		__builtin_memcpy(event->cause, "time", sizeof("time"));
	else if (trigger == GO_FORCED)
		__builtin_memcpy(event->cause, "forced", sizeof("forced"));
}

static __always_inline void go_name_operation(struct go_thread *thread, struct go_facts *facts)
{
	char *operation = thread->event.operation;
	__u64 reason = thread->reason;

	if (thread->stop == GO_SWEEP_TERMINATION)
		__builtin_memcpy(operation, "GC sweep termination", sizeof("GC sweep termination"));
	else if (thread->stop != GO_OTHER_STOP)
		__builtin_memcpy(operation, "GC mark termination", sizeof("GC mark termination"));
	else if (reason < GO_MAX_REASONS)
		bpf_probe_read_kernel_str(operation, sizeof(thread->event.operation), facts->reasons[reason]);
}

// Starts the thread's event, with what pauses and cycles have in common.
__noinline int go_start_event(struct go_thread *thread, struct go_facts *facts, enum kind kind)
{
	__s64 limit;

	if (!thread || !facts)
		return 0;
	start_gc_event(&thread->event, GO, kind, SYMBOL);
	if (GO_READ(thread, facts->memory_limit, &limit) && limit != GO_NO_MEMORY_LIMIT)
		thread->event.heap_max_bytes = limit;
	return 0;
}

static __always_inline __s64 go_part_beyond(__s64 waited_ns, __s64 outside_ns)
{
	if (waited_ns == UNKNOWN)
		return UNKNOWN;
	return waited_ns > outside_ns ? waited_ns - outside_ns : 0;
}

// Takes the duration from the same two readings of the clock as the runtime does for its own total. The probes lie
// a little outside those readings, so a wait counts only as far as it cannot have fallen outside them.
static __always_inline void go_measure_stop(struct go_thread *thread, struct go_facts *facts, __u64 runtime_ended_ns)
{
	struct gc_event *event = &thread->event;
	__u64 probed_ns = bpf_ktime_get_ns() - thread->start.started_ns;
	bool has_own_times = thread->runtime_started_ns && runtime_ended_ns >= thread->runtime_started_ns;
	__u64 duration_ns = has_own_times ? runtime_ended_ns - thread->runtime_started_ns : probed_ns;
	__u64 outside_ns = larger(probed_ns, duration_ns) - duration_ns;

	go_start_event(thread, facts, thread->stop == GO_OTHER_STOP ? SAFEPOINT : PAUSE);
	event->duration_ns = duration_ns + outside_ns;
	explain_pause(event, &thread->start, NULL);
	event->duration_ns = duration_ns;
	event->throttled_ns = go_part_beyond(event->throttled_ns, outside_ns);
	event->run_queue_ns = go_part_beyond(event->run_queue_ns, outside_ns);
}

// `seen` has no start time if the cycle began before the probes were attached.
static __always_inline void go_report_cycle(struct go_thread *thread, struct go_facts *facts, struct go_cycle *seen)
{
	struct gc_event *event = &thread->event;
	struct go_phase_times times;
	struct go_heap_sizes sizes;

	go_start_event(thread, facts, CYCLE);
	if (GO_READ(thread, facts->phase_times, &times))
		event->duration_ns = times.end - times.sweep_termination;
	else if (seen->started_ns)
		event->duration_ns = bpf_ktime_get_ns() - seen->started_ns;
	else
		return;
	if (GO_READ(thread, facts->heap_sizes, &sizes)) {
		event->heap_before_bytes = sizes.at_start;
		event->heap_after_bytes = sizes.live;
	}
	event->collections = 1;
	go_name_cause(event, seen->trigger);
	note_limits(event);
	submit_collection(event, sizeof(*event));
}

// Notes the cycle that a stop begins or ends, and gives what is known of the stop's cycle. A cycle counts as
// reported only if both of its ends were seen.
static __always_inline void go_follow_cycle(struct go_thread *thread, struct go_facts *facts, __u64 cookie,
					    struct go_cycle *seen)
{
	bool is_last_stop = thread->stop == GO_MARK_TERMINATION;
	struct tg_tally_key key;
	__u32 finished = 0;
	bool has_count = GO_READ(thread, facts->cycle_count, &finished);

	if (!tg_tally_key_of(&key, cookie, 0))
		return;
	if (thread->stop == GO_SWEEP_TERMINATION) {
		*seen = (struct go_cycle){ thread->start.started_ns, finished, thread->trigger };
		bpf_map_update_elem(&go_cycles, &key, seen, BPF_ANY);
		if (has_count)
			tg_tally_begin(cookie, 0, finished);
		return;
	}

	struct go_cycle *cycle = bpf_map_lookup_elem(&go_cycles, &key);
	bool is_whole = cycle && (!has_count || cycle->earlier_cycles + is_last_stop == finished);

	if (is_whole)
		*seen = *cycle;
	if (!is_last_stop)
		return;
	bpf_map_delete_elem(&go_cycles, &key);
	// The tally takes this cycle for one that was missed, or for one from before the trace if it is the first.
	if (!is_whole && has_count)
		tg_tally_begin(cookie, 0, finished);
	tg_tally_end(cookie, 0, is_whole);
}

// runtime.stopTheWorldWithSema(reason)
SEC("uprobe")
int go_world_stopping(struct pt_regs *context)
{
	struct go_thread *thread = tg_selected_state(&go_threads);

	if (thread) {
		thread->world = GO_STOPPED;
		thread->reason = GO_ARGUMENT_1(context);
		thread->trigger = GO_UNKNOWN_TRIGGER;
		start_pause(&thread->start);
	}
	return 0;
}

// runtime.(*gcControllerState).startCycle(controller, time, processors, trigger), during the sweep termination.
SEC("uprobe")
int go_cycle_starting(struct pt_regs *context)
{
	struct go_thread *thread = tg_existing_state(&go_threads);

	if (thread)
		thread->trigger = smaller(GO_ARGUMENT_4(context), GO_UNKNOWN_TRIGGER);
	return 0;
}

// runtime.startTheWorldWithSema(time, reason, when the stop began). Before Go 1.22 it has none of these arguments.
SEC("uprobe")
int go_world_restarting(struct pt_regs *context)
{
	struct go_thread *thread = tg_existing_state(&go_threads);
	__u64 cookie = bpf_get_attach_cookie(context);
	struct go_facts *facts = go_facts_of(cookie);
	struct go_phase_times times = {};

	if (!thread || thread->world != GO_STOPPED || !facts)
		return 0;
	thread->bias = tg_load_bias(context, cookie);
	thread->stop = go_stop_before(facts, go_return_address(context) - thread->bias);
	if (thread->stop == GO_OTHER_STOP && !wants_safepoints()) {
		thread->world = GO_RUNNING;
		return 0;
	}
	thread->world = GO_RESTARTING;

	bool has_times = thread->stop != GO_OTHER_STOP && GO_READ(thread, facts->phase_times, &times);

	if (facts->restart_has_start_time)
		thread->runtime_started_ns = GO_ARGUMENT_3(context);
	else if (has_times)
		thread->runtime_started_ns =
			thread->stop == GO_SWEEP_TERMINATION ? times.sweep_termination : times.mark_termination;
	else
		thread->runtime_started_ns = 0;
	// The runtime counts a cycle's last stop only up to here, so what the thread waits for later does not explain it.
	if (thread->stop == GO_MARK_TERMINATION)
		go_measure_stop(thread, facts, times.end);
	return 0;
}

// The return from runtime.startTheWorldWithSema, whose result is the time at which the world started. Events are
// sent only now, because sending one wakes the agent, which could take the CPU from a stopped program.
SEC("uprobe")
int go_world_restarted(struct pt_regs *context)
{
	struct go_thread *thread = tg_existing_state(&go_threads);
	__u64 cookie = bpf_get_attach_cookie(context);
	struct go_facts *facts = go_facts_of(cookie);
	struct go_cycle cycle = { .trigger = GO_UNKNOWN_TRIGGER };

	if (!thread || thread->world != GO_RESTARTING || !facts)
		return 0;
	thread->world = GO_RUNNING;
	if (thread->stop != GO_MARK_TERMINATION)
		go_measure_stop(thread, facts, GO_ARGUMENT_1(context));
	if (thread->stop != GO_OTHER_STOP)
		go_follow_cycle(thread, facts, cookie, &cycle);
	go_name_operation(thread, facts);
	go_name_cause(&thread->event, cycle.trigger);
	submit_collection(&thread->event, sizeof(thread->event));
	if (thread->stop == GO_MARK_TERMINATION)
		go_report_cycle(thread, facts, &cycle);
	return 0;
}
