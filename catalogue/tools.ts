// argdist, trace, tplist, bpftrace and why have no folder, but describe their parameters and fields as gadgets do.
import { readFileSync } from "node:fs";
import { builtFile } from "../base/installation.ts";
import type { Gadget } from "./catalogue.ts";
import type { Manifest } from "./manifest.ts";
import { GADGET_ABI } from "./manifest-constants.ts";
import { SUMMARY_PARAMS, UNWIND_PARAM } from "./summaries.ts";

type Description = Pick<Manifest, "description" | "params" | "fields"> & { bufferSize?: string };

const only = (what: string) =>
  ({
    type: "integer",
    default: -1,
    min: -1,
    max: 2 ** 32 - 1,
    description: `Only this ${what}; -1 for any`,
  }) as const;
const flag = (description: string) => ({ type: "boolean", default: false, description }) as const;

const TASK_FILTERS: Manifest["params"] = {
  pid: only("process, by its id on the node"),
  tid: only("thread"),
  uid: only("user"),
};

const TOOLS: Record<string, Description> = {
  argdist: {
    description: "Histograms and counts of any probe's values",
    bufferSize: "64Ki",
    params: {
      ...SUMMARY_PARAMS,
      top: {
        type: "integer",
        default: 0,
        min: 0,
        description: "Show only this many of the most frequent rows; 0 for all",
      },
      hex: flag("Show integer keys in hexadecimal"),
      stringSize: {
        type: "integer",
        default: 80,
        min: 1,
        max: 1024,
        description: "Cut string keys to this many bytes",
      },
      ...TASK_FILTERS,
    },
    fields: {},
  },
  trace: {
    description: "A formatted message for each hit of any probe",
    bufferSize: "8Mi",
    params: {
      stringSize: {
        type: "integer",
        default: 4096,
        min: 1,
        max: 16_384,
        description: "Cut strings and buffers to this many bytes",
      },
      userStack: flag("Add the user stack"),
      unwind: UNWIND_PARAM,
      kernelStack: flag("Add the kernel stack"),
      addresses: flag("Start each frame with its address"),
      ...TASK_FILTERS,
    },
    fields: {
      probe: { description: "The probe, as it was written", width: 12 },
      truncated: { description: "True if a string or buffer was longer than stringSize", show: "wide" },
      message: { description: "The formatted message", width: 24, essential: true },
      kernelStack: { description: "Frames, innermost first; null unless asked for", show: "below" },
      userStack: { description: "Frames with each file's full path; null unless asked for", show: "below" },
    },
  },
  bpftrace: {
    description: "A bpftrace script, run only for the selected containers",
    params: {
      stringSize: {
        type: "integer",
        default: 0,
        min: 0,
        max: 32_768,
        description:
          "The room for each string, which in bpftrace 0.17 is at most 200; 0 for bpftrace's default",
      },
      mapKeys: {
        type: "integer",
        default: 4096,
        min: 1,
        max: 65_536,
        description: "How many keys a map holds",
      },
      unsafe: flag("Allow system(), cat() and the like"),
      list: flag("Take the script as a pattern, and list the probes that match"),
    },
    fields: { message: { description: "One line that the script printed" } },
  },
  why: {
    description: "Runs several gadgets at once, and says why the pods are slow",
    bufferSize: "2Mi",
    params: {
      tls: flag("Also decode HTTP inside TLS, with probes in the pods' TLS libraries"),
      thorough: flag("Run every gadget for the whole watch, whatever that costs a busy service"),
    },
    fields: {},
  },
  tplist: {
    description: "Lists USDT probes, functions or kernel tracepoints",
    params: {
      kind: {
        type: "choice",
        choices: ["usdt", "functions", "tracepoints"],
        default: "usdt",
        description: "What to list",
      },
      pattern: { type: "string", default: "*", description: "Only names that match; * stands for anything" },
      library: { type: "string", default: "", description: "Only this library or program" },
    },
    fields: {},
  },
};

export function isTool(name: string): boolean {
  return Object.hasOwn(TOOLS, name);
}

/** The manifest's defaults are written out, so that no schema need be built. A test checks each manifest instead. */
export function toolGadget(name: string): Gadget {
  const tool = isTool(name) ? TOOLS[name] : undefined;
  if (!tool) throw new Error(`${name} is not a tool`);
  const { description, bufferSize = "1Mi", params, fields } = tool;
  return {
    manifest: {
      abi: GADGET_ABI,
      name,
      description,
      sensitive: false,
      clusterOnly: false,
      bufferSize,
      params,
      fields,
      histograms: [],
      metrics: {},
      snapshot: [],
      atStart: [],
      poll: [],
      bpfStatistics: false,
      hooks: [],
      targets: [],
    },
    readObject: () => readFileSync(builtFile("bpf/ad-hoc.bpf.o")),
  };
}
