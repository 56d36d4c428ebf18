// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Keeps each block until it is freed, with a running total for the stack that allocated it.
#pragma once

#include <tracegadget.h>
#include <tracegadget/unwound-totals.h>

#include "sampling.h"

#define FRAME_COUNT (sizeof(((struct tg_stack *)0)->frames) / sizeof(__u64))

enum kind { KIND_MALLOC, KIND_CALLOC, KIND_REALLOC, KIND_ALIGNED, KIND_STRDUP, KIND_NEW };

struct site_key {
	struct tg_counter counter;
	enum kind kind;
	char comm[16];
	struct tg_stack stack;
};
TG_TOTALS_KEY(site_key);

// One stack of one process.
struct site {
	struct site_key key;
	__u64 cgroup_id, life, blocks, bytes;
	// The number of the mimalloc heap that holds the blocks, if the program named one.
	__u64 heap;
	int tgid;
};

// An address in one process.
struct place {
	__u64 life, address;
};

struct block {
	__u64 site, bytes;
	struct sample sample;
};

#define TABLE(name, entries, key_type, value_type)     \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_HASH);       \
		__uint(max_entries, entries);          \
		__uint(map_flags, BPF_F_NO_PREALLOC);  \
		__type(key, key_type);                 \
		__type(value, value_type);             \
	} name SEC(".maps")

// A number for each process that an exec or a reused pid does not repeat.
TABLE(lives, 8192, int, __u64);
TABLE(sites, 8192, __u64, struct site);
TABLE(blocks, 262144, struct place, struct block);
// A copy of each block that has a ticket.
TABLE(samples, MAX_SAMPLES, struct place, struct block);

// A number for each mimalloc heap, which a later heap at the same address does not repeat.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 8192);
	__type(key, struct place);
	__type(value, __u64);
} heaps SEC(".maps");

// Set when a site has been removed, and its blocks have not.
bool has_orphans;

static __always_inline __u64 life_of(int tgid)
{
	__u64 *life = bpf_map_lookup_elem(&lives, &tgid);

	return life ? *life : 0;
}

static __always_inline struct place place_of(__u64 address)
{
	return (struct place){ life_of(tg_current_task()->tgid), address };
}

// Gives the key a number if it has none, and returns its number. Returns 0 if the table is full.
static __always_inline __u64 number_in(void *table, void *key)
{
	__u64 *number = bpf_map_lookup_elem(table, key);

	if (!number) {
		__u64 now = bpf_ktime_get_ns();

		bpf_map_update_elem(table, key, &now, BPF_NOEXIST);
		number = bpf_map_lookup_elem(table, key);
	}
	return number ? *number : 0;
}

static __always_inline void forget_sample(struct place *place)
{
	if (!bpf_map_delete_elem(&samples, place))
		__sync_fetch_and_add(&sample_count, -1);
}

// Forgets the block at this address, and returns it. If there is none, the result's site is 0.
static __always_inline struct block release(__u64 address)
{
	struct place place = place_of(address);
	struct block *found = place.life && address ? bpf_map_lookup_elem(&blocks, &place) : NULL;

	if (!found)
		return (struct block){};

	struct block block = *found;
	struct site *site = bpf_map_lookup_elem(&sites, &block.site);

	if (block.sample.ticket)
		forget_sample(&place);
	if (!bpf_map_delete_elem(&blocks, &place) && site) {
		__sync_fetch_and_add(&site->blocks, -1);
		__sync_fetch_and_add(&site->bytes, -block.bytes);
	}
	return block;
}

static __always_inline void keep(__u64 address, struct block block)
{
	struct place place = place_of(address);
	struct site *site = bpf_map_lookup_elem(&sites, &block.site);

	if (!site || !place.life || bpf_map_update_elem(&blocks, &place, &block, BPF_NOEXIST)) {
		tg_count_lost();
		return;
	}
	if (block.sample.ticket && !bpf_map_update_elem(&samples, &place, &block, BPF_NOEXIST))
		__sync_fetch_and_add(&sample_count, 1);
	__sync_fetch_and_add(&site->blocks, 1);
	__sync_fetch_and_add(&site->bytes, block.bytes);
}

// Completes a site whose stack has been read, adds it to the table if it is new, and returns its key there.
static __always_inline __u64 identify(struct site *site, __u64 heap_address)
{
	site->tgid = tg_current_task()->tgid;
	site->life = number_in(&lives, &site->tgid);
	site->heap = heap_address ? number_in(&heaps, &(struct place){ site->life, heap_address }) : 0;
	site->cgroup_id = tg_cgroup_id(tg_current_task());
	bpf_get_current_comm(site->key.comm, sizeof(site->key.comm));

	__u64 hash = site->life + site->tgid + site->heap + site->key.kind;

	for (int i = 0; i < FRAME_COUNT; i++)
		hash = (hash ^ (hash >> 31) ^ site->key.stack.frames[i]) * 0x9e3779b97f4a7c15;
	if (!bpf_map_lookup_elem(&sites, &hash))
		bpf_map_update_elem(&sites, &hash, site, BPF_NOEXIST);
	return hash;
}

static long drop_site_of_heap(void *map, __u64 *key, struct site *site, struct place *heap)
{
	if (site->life == heap->life && site->heap == heap->address) {
		bpf_map_delete_elem(map, key);
		has_orphans = true;
	}
	return 0;
}

// Forgets a mimalloc heap. Its blocks either end with it, or live on in the thread's own heap.
static __always_inline void end_heap(__u64 address, bool frees_blocks)
{
	struct place place = place_of(address);
	__u64 *number = place.life ? bpf_map_lookup_elem(&heaps, &place) : NULL;

	if (!number)
		return;
	if (frees_blocks)
		bpf_for_each_map_elem(&sites, drop_site_of_heap, &(struct place){ place.life, *number }, 0);
	bpf_map_delete_elem(&heaps, &place);
}

static long report_sample(void *map, struct place *place, struct block *block, void *unused)
{
	struct site *site = bpf_map_lookup_elem(&sites, &block->site);
	struct sample *sample = &block->sample;

	if (site)
		tg_estimate_unwound(site->cgroup_id, &site->key, sample->weight, 0, sample->weight * block->bytes, sample->ticket);
	else
		forget_sample(place);
	return 0;
}

// A process that has ended is reported once more, with what it never freed.
static long report_site(void *map, __u64 *key, struct site *site, void *unused)
{
	// This comes first, so that the last report has the final counts.
	bool has_ended = life_of(site->tgid) != site->life;

	if (site->blocks)
		tg_add_in(site->cgroup_id, &site->key, site->blocks, 0, site->bytes);
	if (has_ended) {
		bpf_map_delete_elem(map, key);
		has_orphans = true;
	}
	return 0;
}

static long drop_orphan(void *map, struct place *place, struct block *block, void *unused)
{
	if (!bpf_map_lookup_elem(&sites, &block->site))
		bpf_map_delete_elem(map, place);
	return 0;
}

static __always_inline void report_blocks(void)
{
	bpf_for_each_map_elem(&samples, report_sample, NULL, 0);
	bpf_for_each_map_elem(&sites, report_site, NULL, 0);
	if (!has_orphans)
		return;
	has_orphans = false;
	bpf_for_each_map_elem(&blocks, drop_orphan, NULL, 0);
}
