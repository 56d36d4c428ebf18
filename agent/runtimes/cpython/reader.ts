// Examines an interpreter's file for the probes in gc.h.
import { TraceError } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { Build, RuntimeReader } from "../reader.ts";
import { Collector } from "./collector.ts";
import { publishedLayout, publishedVersion } from "./debug-offsets.ts";
import { FileData } from "./file-data.ts";
import { collectionCounter } from "./gc-stats.ts";
import { type Layout, STATS_PLACES } from "./layout.ts";
import { GUESSED_LAYOUT, olderLayout } from "./older-layouts.ts";
import { findStaticStats } from "./static-stats.ts";
import { type Version, versionBySymbols } from "./version.ts";

const FIRST_MINOR_WITH_TRIGGER = 11;
/** This release began to publish its layouts. Its collector function takes a reason, and may decline to collect. */
const FIRST_MODERN_MINOR = 13;

interface Release {
  version: Version | undefined;
  /** Undefined if we do not know this release. */
  layout: Layout | undefined;
  /** The address of _PyRuntime, or in Python 3.6 that of the counters. */
  root: number | undefined;
}

async function identify(elf: ElfFile): Promise<Release> {
  const data = new FileData(elf);
  const runtime = (await data.symbol("_PyRuntime"))?.address ?? elf.section(".PyRuntime")?.address;
  const initialBytes = await data.from(runtime);
  const published = publishedVersion(initialBytes);
  if (published)
    return { version: published, layout: publishedLayout(initialBytes, published), root: runtime };

  const version = await versionBySymbols(data);
  if (!version || version.minor >= FIRST_MODERN_MINOR) return { version, layout: undefined, root: undefined };
  const layout = await olderLayout(data, version.minor);
  const root = layout.stats.place === "staticVariable" ? await findStaticStats(elf, data) : runtime;
  if (root === undefined && layout.stats.place !== "searchInterpreter") layout.stats = { place: "nowhere" };
  return { version, layout, root };
}

function caveatsOf({ version, layout, root }: Release): string[] {
  if (!version || !layout) return [];
  return [
    ...(root === undefined ? ["its own count of collections was not found, so events are not checked"] : []),
    ...(version.minor >= FIRST_MINOR_WITH_TRIGGER && !layout.trigger
      ? ["the layout of its code objects was not found, so trigger is null"]
      : []),
  ];
}

async function read(elf: ElfFile): Promise<Build> {
  const release = await identify(elf);
  const { version, layout } = release;
  const [minor, root] = layout ? [version?.minor, release.root] : [];
  const { stats, thread, trigger, isFreeThreaded } = layout ?? GUESSED_LAYOUT;
  const collector = new Collector(elf, minor, stats.phase !== undefined);
  const isModern = minor !== undefined && minor >= FIRST_MODERN_MINOR;
  const withReason = isModern ? await collector.withAllArguments() : undefined;
  const caveats = caveatsOf(release);
  if (isModern && withReason === undefined)
    caveats.push("no single function was found that takes the collector's reason, so cause is null");
  return {
    version: version?.text,
    isVerified: layout !== undefined && version?.isVerified === true,
    facts: {
      [stats.place === "staticVariable" ? "static_stats" : "runtime"]: root,
      may_decline: isModern || !layout,
      is_free_threaded: isFreeThreaded,
      takes_reason: withReason !== undefined,
      has_trigger: trigger !== undefined,
      stats: { ...stats, place: STATS_PLACES.indexOf(stats.place) },
      thread,
      ...trigger,
    },
    async sites(name) {
      if (name === "namedCollector") return collector.named();
      if (name === "locatedCollector") return collector.located();
      if (name === "collectorWithReason" && withReason !== undefined) return [withReason];
      throw new TraceError("unsupported", `it has no ${name}`);
    },
    caveats: () => caveats,
    countCollections: layout && root !== undefined ? collectionCounter(root, layout) : undefined,
  };
}

export const cpythonReader: RuntimeReader = {
  // The target's `defines` picks out the interpreter, since it also knows the file's name.
  recognises: () => Promise.resolve(true),
  read,
};
