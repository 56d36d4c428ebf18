// The reader `hotspot`, which examines libjvm.so for the programs in gc.h.
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { loadSection } from "../../linux/elf/function-index.ts";
import type { Build, ProcessMemory, RuntimeReader } from "../reader.ts";
import { causeNames } from "./cause-names.ts";
import { heapSpaces } from "./heap-spaces.ts";
import { readPerfData } from "./perf-data.ts";
import { operationFormats, SafepointSites } from "./safepoint-sites.ts";
import { readVmStructs } from "./vm-structs.ts";

/** test/runtimes/jvm.spec.ts checks each of these. */
const VERIFIED_RELEASES = [8, 11, 17, 20, 21, 22, 23, 24, 25];
const MAX_BANNER_BYTES = 256;
/** In the order of `enum collector`, which starts with NO_COLLECTOR. */
const COLLECTOR_FLAGS = [
  "",
  "UseSerialGC",
  "UseParallelGC",
  "UseG1GC",
  "UseZGC",
  "UseShenandoahGC",
  "UseConcMarkSweepGC",
];

/** The banner reads "… for linux-amd64 JRE (1.8.0_472-b08), built on …", perhaps with a vendor's name before it. */
function versionIn(constants: Buffer): string | undefined {
  for (let at = -1, tries = 0; tries < 8 && (at = constants.indexOf(" JRE (", at + 1)) >= 0; tries++) {
    const version = /\((\d[\d._]*)[^()]*\), built/.exec(
      constants.toString("latin1", at, at + MAX_BANNER_BYTES),
    )?.[1];
    if (version) return version;
  }
  return undefined;
}

/** Counts what `tallied_count` in safepoint.h counts. It is made apart from the reader, so as to hold no file. */
function counter(perfMemory: number, shenandoahFlag: number | undefined): Build["countCollections"] {
  return async (memory: ProcessMemory) => {
    const counters = await readPerfData(memory, perfMemory);
    if (!counters.has("sun.rt.safepoints")) return undefined;
    if (shenandoahFlag && (await memory.read(memory.bias + shenandoahFlag, 1))?.[0])
      return counters.get("sun.rt.safepoints");
    return [0, 1, 2].reduce(
      (sum, index) => sum + (counters.get(`sun.gc.collector.${index}.invocations`) ?? 0),
      0,
    );
  };
}

function caveats(method: string): string[] {
  return method === "located"
    ? ["without symbols, ZGC and Shenandoah show their pauses but no cycles or heap sizes"]
    : [];
}

async function read(elf: ElfFile): Promise<Build> {
  const vm = await readVmStructs(elf);
  const constants = await loadSection(elf, ".rodata");
  const version = versionIn(constants.bytes);
  const release = Number.parseInt(version?.replace(/^1\./, "") ?? "", 10);
  const formats = operationFormats(constants);
  const sites = new SafepointSites(elf, formats);
  const { serial, parallel, g1, cmsYoung, cmsOld } = heapSpaces(vm);
  const perfMemory = vm.addressOf("PerfMemory::_start");
  return {
    version,
    isVerified: VERIFIED_RELEASES.includes(release),
    facts: {
      perf_memory: perfMemory,
      heap: vm.addressOf("Universe::_collectedHeap"),
      total_collections_slot: vm.offsetSlotOf("CollectedHeap::_total_collections"),
      max_heap_size: vm.flagAddress("MaxHeapSize"),
      collector_flags: COLLECTOR_FLAGS.map((flag) => vm.flagAddress(flag)),
      is_serial_by_default: release === 8,
      reads_clock_after_probes: release < 13,
      operation_formats: formats,
      spaces: [[], serial, parallel, g1, [], [], cmsYoung],
      cms_old: cmsOld,
    },
    // Only a JVM without PerfData needs these.
    async laterFacts() {
      const causes = await causeNames(elf, constants);
      return {
        cause_starts: causes.map((_, index) => causes.slice(0, index).join("").length + index + 1),
        cause_names: ["", ...causes].join("\0"),
      };
    },
    sites: (name) => sites.find(name),
    caveats,
    countCollections: perfMemory ? counter(perfMemory, vm.flagAddress("UseShenandoahGC")) : undefined,
  };
}

/** The file's name is enough to recognise it, so that another JVM's libjvm.so is reported as unsupported. */
export const hotspotReader: RuntimeReader = { recognises: () => Promise.resolve(true), read };
