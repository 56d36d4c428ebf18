// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Interprets the names that HotSpot gives to its memory managers, memory pools and VM operations. The functions
// are global so that the verifier checks each only once.
#pragma once

#include "../gc-event.h"

// Room for any of those names. It is the size of an event's `operation`.
struct hotspot_name {
	char text[40];
};

__noinline int is_heap_pool(struct hotspot_name *pool)
{
	return pool && !STARTS_WITH(pool->text, "Code") && !STARTS_WITH(pool->text, "Metaspace") &&
	       !STARTS_WITH(pool->text, "Compressed");
}

// These managers report the start and the end of a concurrent cycle. All other managers run inside a pause.
__noinline int is_cycle_manager(struct hotspot_name *manager)
{
	return manager &&
	       (STARTS_WITH(manager->text, "ZGC Cycles") || STARTS_WITH(manager->text, "ZGC Minor Cycles") ||
		STARTS_WITH(manager->text, "ZGC Major Cycles") || STARTS_WITH(manager->text, "Shenandoah Cycles"));
}

// Returns an `enum generation`, or UNKNOWN if the text is no manager's name.
__noinline int generation_of_manager(struct hotspot_name *manager)
{
	if (!manager)
		return UNKNOWN;

	const char *name = manager->text;

	if (STARTS_WITH(name, "Copy") || STARTS_WITH(name, "ParNew") || STARTS_WITH(name, "PS Scavenge") ||
	    STARTS_WITH(name, "G1 Young") || STARTS_WITH(name, "ZGC Minor"))
		return YOUNG;
	if (STARTS_WITH(name, "MarkSweepCompact") || STARTS_WITH(name, "ConcurrentMarkSweep") ||
	    STARTS_WITH(name, "PS MarkSweep") || STARTS_WITH(name, "G1 Old") || STARTS_WITH(name, "ZGC Major Cycles"))
		return FULL;
	if (STARTS_WITH(name, "G1 Concurrent"))
		return OLD;
	return STARTS_WITH(name, "ZGC") || STARTS_WITH(name, "Shenandoah") ? NO_GENERATION : UNKNOWN;
}

// A concurrent collector also stops the program for steps that are no whole collection, and which not every
// release counts. Returns the `enum generation` of such a step, or UNKNOWN for any other operation.
__noinline int generation_of_step(struct hotspot_name *operation)
{
	if (!operation)
		return UNKNOWN;

	const char *name = operation->text;

	if (STARTS_WITH(name, "ZMarkStartYoungAndOld") || STARTS_WITH(name, "ShenandoahFullGC"))
		return FULL;
	if (STARTS_WITH(name, "ZMarkStartYoung") || STARTS_WITH(name, "ZMarkEndYoung") ||
	    STARTS_WITH(name, "ZRelocateStartYoung"))
		return YOUNG;
	if (STARTS_WITH(name, "ZMarkEndOld") || STARTS_WITH(name, "ZRelocateStartOld") ||
	    STARTS_WITH(name, "G1Concurrent") || STARTS_WITH(name, "G1Pause") || STARTS_WITH(name, "CGC_Operation") ||
	    STARTS_WITH(name, "CMS_"))
		return OLD;
	// JDK 21 calls the older, single-generation ZGC "X".
	if ((name[0] == 'Z' || name[0] == 'X') &&
	    (STARTS_WITH(name + 1, "MarkStart") || STARTS_WITH(name + 1, "MarkEnd") || STARTS_WITH(name + 1, "RelocateStart")))
		return NO_GENERATION;
	// JDK 11 has one name for all of ZGC's steps.
	return STARTS_WITH(name, "Shenandoah") || STARTS_WITH(name, "ZOperation") ? NO_GENERATION : UNKNOWN;
}

__noinline int may_collect(struct hotspot_name *operation)
{
	if (!operation)
		return false;

	const char *name = operation->text;

	return STARTS_WITH(name, "GenCollect") || STARTS_WITH(name, "Serial") || STARTS_WITH(name, "Parallel") ||
	       STARTS_WITH(name, "G1") || STARTS_WITH(name, "CollectFor") || STARTS_WITH(name, "GC_Heap") ||
	       STARTS_WITH(name, "HeapDump") || generation_of_step(operation) != UNKNOWN;
}
