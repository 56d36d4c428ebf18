// Says how to reach the spaces of each collector's heap, so that a probe can add up the bytes in use without help
// from the collector. hotspot-facts.h follows these paths. The classes have been renamed over the releases, which is why
// most fields have several names.
import type { Facts } from "../reader.ts";
import type { VmStructs } from "./vm-structs.ts";

/** A pointer inside an object: where the JVM keeps that field's offset, and a constant to add to it. */
type Step = { offset_slot: number | undefined; extra?: number };

const POINTER_BYTES = 8;

/** A `struct heap_space`, or undefined if the build lacks any part of it. */
function space(root: number | undefined, steps: Step[], ends: (number | undefined)[]): Facts | undefined {
  const isWhole = [root, ...steps.map((step) => step.offset_slot), ...ends].every(Boolean);
  return isWhole ? { root, steps, top_slot: ends[0], bottom_slot: ends[1] } : undefined;
}

function whole(...spaces: (Facts | undefined)[]): Facts[] {
  return spaces.every((it) => it !== undefined) ? spaces : [];
}

/** A `struct free_list_space`, or undefined if the build lacks any part of it. */
function freeListSpace(vm: VmStructs, extent: Facts | undefined): Facts | undefined {
  const parts = {
    extent,
    tree_slot: vm.offsetSlotOf("CompactibleFreeListSpace::_dictionary"),
    tree_words_slot: vm.offsetSlotOf("AFLBinaryTreeDictionary::_total_size"),
    block_slot: vm.offsetSlotOf("CompactibleFreeListSpace::_smallLinearAllocBlock"),
    block_words_slot: vm.offsetSlotOf("LinearAllocBlock::_word_size"),
    lists_slot: vm.offsetSlotOf("CompactibleFreeListSpace::_indexedFreeList[0]"),
    list_count_slot: vm.offsetSlotOf("AdaptiveFreeList<FreeChunk>::_count"),
    list_bytes: vm.sizeOf("AdaptiveFreeList<FreeChunk>"),
  };
  return Object.values(parts).every(Boolean) ? parts : undefined;
}

interface HeapSpaces extends Record<"serial" | "parallel" | "g1" | "cmsYoung", Facts[]> {
  cmsOld: Facts | undefined;
}

/** Gives the spaces of each collector whose heap can be measured in this way. */
export function heapSpaces(vm: VmStructs): HeapSpaces {
  const heap = vm.addressOf("Universe::_collectedHeap");
  const step = (...fields: string[]): Step => ({ offset_slot: vm.offsetSlotOf(...fields) });

  // JDK 8 keeps the two generations in an array.
  const array = vm.offsetSlotOf("GenCollectedHeap::_gens");
  const generation = (name: string, index: number): Step =>
    array
      ? { offset_slot: array, extra: index * POINTER_BYTES }
      : step(`SerialHeap::${name}`, `GenCollectedHeap::${name}`);
  const contiguous = [
    vm.offsetSlotOf("ContiguousSpace::_top"),
    vm.offsetSlotOf("ContiguousSpace::_bottom", "Space::_bottom"),
  ];
  const young = ["_eden_space", "_from_space"].map((name) =>
    space(heap, [generation("_young_gen", 0), step(`DefNewGeneration::${name}`)], contiguous),
  );
  const tenured = step("TenuredGeneration::_the_space", "OneContigSpaceCardGeneration::_the_space");

  const mutable = [
    vm.offsetSlotOf("MutableSpace::_top"),
    vm.offsetSlotOf("MutableSpace::_bottom", "ImmutableSpace::_bottom"),
  ];
  const parallel = (name: string, field: string): Facts | undefined =>
    space(vm.addressOf(`ParallelScavengeHeap::${name}`), [step(field)], mutable);

  return {
    serial: whole(...young, space(heap, [generation("_old_gen", 1), tenured], contiguous)),
    parallel: whole(
      parallel("_young_gen", "PSYoungGen::_eden_space"),
      parallel("_young_gen", "PSYoungGen::_from_space"),
      parallel("_old_gen", "PSOldGen::_object_space"),
    ),
    g1: whole(
      space(heap, [], [vm.offsetSlotOf("G1CollectedHeap::_summary_bytes_used")]) ??
        space(
          heap,
          [step("G1CollectedHeap::_allocator")],
          [vm.offsetSlotOf("G1Allocator::_summary_bytes_used")],
        ),
    ),
    cmsYoung: whole(...young),
    cmsOld: freeListSpace(
      vm,
      space(
        heap,
        [generation("_old_gen", 1), step("ConcurrentMarkSweepGeneration::_cmsSpace")],
        [vm.offsetSlotOf("Space::_end"), vm.offsetSlotOf("Space::_bottom")],
      ),
    ),
  };
}
