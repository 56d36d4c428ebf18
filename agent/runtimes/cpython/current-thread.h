// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finds the current thread's PyThreadState for the USDT probes, whose arguments do not include it.
//
// Sources, in github.com/python/cpython: Python/pystate.c and Include/internal/pycore_runtime.h.
#pragma once

#include "layout.h"

#define SEARCHED_RUNTIME_WORDS 256
#define MAX_WALKED_THREADS 8192
#define THREAD_IS_ACTIVE (1 << 4)
// The C library keeps a thread's pthread_t at its thread pointer, or less than this far below it.
#define MAX_PTHREAD_BYTES 4096

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct thread_struct___python {
	struct {
		unsigned long tp_value;
	} uw;
};

struct task_struct___python {
	struct thread_struct___python thread;
};

#pragma clang attribute pop

// What a thread remembers between collections, so that it searches only once.
struct thread_search {
	__u64 runtime;
	// Up to Python 3.11, the address of the variable that points to the state of the thread that holds the GIL.
	__u64 gil_holder;
	__u64 state;
	// How far a walk over the interpreters has come.
	__u64 interpreter;
};

struct thread_search_step {
	struct cpython_facts *facts;
	struct thread_search *search;
};

static __always_inline __u64 thread_pointer(void)
{
#ifdef __TARGET_ARCH_x86
	return tg_current_task()->thread.fsbase;
#else
	return ((struct task_struct___python *)tg_current_task())->thread.uw.tp_value;
#endif
}

// A thread has a state in each interpreter that it has entered, and only one of them is active.
static __always_inline bool is_current_state(struct cpython_facts *facts, __u64 state)
{
	return state && thread_pointer() - python_word(state + facts->thread.id) < MAX_PTHREAD_BYTES &&
	       (python_int(state + facts->thread.status) & THREAD_IS_ACTIVE);
}

static long walk_thread_states(__u32 index, struct thread_search_step *step)
{
	struct thread_layout *layout = &step->facts->thread;
	struct thread_search *search = step->search;

	if (search->state) {
		search->state = python_word(search->state + layout->next);
	} else {
		search->state = python_word(search->interpreter + layout->first_thread);
		search->interpreter = python_word(search->interpreter + layout->next_interpreter);
	}
	return is_current_state(step->facts, search->state) || (!search->state && !search->interpreter);
}

// The variable's offset depends on the size of the C library's locks. It is recognised by what follows it, which is
// a pointer to the main interpreter and then a flag that is set.
static long check_gil_holder(__u32 index, struct thread_search_step *step)
{
	struct thread_search *search = step->search;
	__u64 main = search->runtime + step->facts->thread.main_interpreter;
	__u64 address = main + (index + 1) * sizeof(__u64);
	struct {
		__u64 holder, interpreter;
		int has_key;
	} candidate;

	bpf_probe_read_user(&candidate, sizeof(candidate), (void *)address);
	if (!candidate.holder || candidate.has_key != 1 || candidate.interpreter != python_word(main))
		return 0;
	search->gil_holder = address;
	return 1;
}

// Sets `search->state`, to zero if the state cannot be found.
__noinline int find_python_thread(struct cpython_facts *facts, struct thread_search *search)
{
	struct thread_search_step step = { .facts = facts, .search = search };

	if (!facts || !search)
		return 0;
	if (!search->runtime || !facts->thread.interpreter) {
		search->state = 0;
	} else if (!facts->thread.status) {
		if (!search->gil_holder)
			bpf_loop(SEARCHED_RUNTIME_WORDS, check_gil_holder, &step, 0);
		search->state = python_word(search->gil_holder);
	} else if (!is_current_state(facts, search->state)) {
		// From Python 3.12 the variable is thread-local, and each C library finds those in its own way.
		search->state = 0;
		search->interpreter = python_word(search->runtime + facts->thread.first_interpreter);
		bpf_loop(MAX_WALKED_THREADS, walk_thread_states, &step, 0);
		if (!is_current_state(facts, search->state))
			search->state = 0;
	}
	return 0;
}
