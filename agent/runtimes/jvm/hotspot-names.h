// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Works out the collector and the generation from the names that HotSpot gives to its memory managers, memory
// pools and VM operations.
#pragma once

#include "../gc-event.h"

static __always_inline bool is_heap_pool(const char *pool)
{
	return !STARTS_WITH(pool, "Code") && !STARTS_WITH(pool, "Metaspace") &&
	       !STARTS_WITH(pool, "Compressed");
}

// These managers report the start and the end of a concurrent cycle. All other managers run inside a pause.
static __always_inline bool is_cycle_manager(const char *manager)
{
	return STARTS_WITH(manager, "ZGC Cycles") || STARTS_WITH(manager, "ZGC Minor Cycles") ||
	       STARTS_WITH(manager, "ZGC Major Cycles") || STARTS_WITH(manager, "Shenandoah Cycles");
}

static __always_inline enum collector collector_of_manager(const char *manager)
{
	if (STARTS_WITH(manager, "Copy") || STARTS_WITH(manager, "MarkSweepCompact"))
		return SERIAL;
	if (STARTS_WITH(manager, "PS "))
		return PARALLEL;
	if (STARTS_WITH(manager, "G1 "))
		return G1;
	if (STARTS_WITH(manager, "ZGC"))
		return ZGC;
	return STARTS_WITH(manager, "Shenandoah") ? SHENANDOAH : NO_COLLECTOR;
}

static __always_inline enum generation generation_of_manager(const char *manager)
{
	if (STARTS_WITH(manager, "Copy") || STARTS_WITH(manager, "PS Scavenge") ||
	    STARTS_WITH(manager, "G1 Young") || STARTS_WITH(manager, "ZGC Minor"))
		return YOUNG;
	if (STARTS_WITH(manager, "MarkSweepCompact") || STARTS_WITH(manager, "PS MarkSweep") ||
	    STARTS_WITH(manager, "G1 Old") || STARTS_WITH(manager, "ZGC Major Cycles"))
		return FULL;
	return STARTS_WITH(manager, "G1 Concurrent") ? OLD : NO_GENERATION;
}

// In some pauses no memory manager reports, so the name of the VM operation is the only clue.
static __always_inline enum collector collector_of_operation(const char *operation)
{
	if (STARTS_WITH(operation, "G1"))
		return G1;
	// JDK 21 calls the older, single-generation ZGC "X".
	if (operation[0] == 'Z' || operation[0] == 'X')
		return ZGC;
	return STARTS_WITH(operation, "Shenandoah") ? SHENANDOAH : NO_COLLECTOR;
}

static __always_inline enum generation generation_of_operation(const char *operation)
{
	if (STARTS_WITH(operation, "ZMarkStartYoungAndOld") || STARTS_WITH(operation, "ShenandoahFullGC"))
		return FULL;
	if (STARTS_WITH(operation, "ZMarkStartYoung") || STARTS_WITH(operation, "ZMarkEndYoung") ||
	    STARTS_WITH(operation, "ZRelocateStartYoung"))
		return YOUNG;
	if (STARTS_WITH(operation, "ZMarkEndOld") || STARTS_WITH(operation, "ZRelocateStartOld") ||
	    STARTS_WITH(operation, "G1Concurrent") || STARTS_WITH(operation, "G1Pause"))
		return OLD;
	return NO_GENERATION;
}
