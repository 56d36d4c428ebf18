import * as z from "zod";
import { DURATION_PATTERN, SIZE_PATTERN } from "../base/quantities.ts";
import { labelMap, labelSelector } from "./label-selector.ts";

const PROBE_PLACEMENTS = ["auto", "file", "process"] as const;
export type ProbePlacement = (typeof PROBE_PLACEMENTS)[number];

export const MAX_FILTER_LENGTH = 2048;
export const MAX_PARAM_LENGTH = 4096;

const names = (description: string) =>
  z.array(z.string().min(1).max(253)).min(1).max(256).optional().describe(description);

const specifiers = (description: string) =>
  z.array(z.string().min(1).max(2048)).min(1).max(32).optional().describe(description);

const destination = (description: string) =>
  z
    .string()
    .max(40)
    .regex(/^[a-z][a-z0-9-]*$/, "must be a destination's name, not an address")
    .optional()
    .describe(description);

const specFields = {
  gadget: z
    .string()
    .min(1)
    .max(512)
    .optional()
    .describe(
      "The gadget to run: a name from `kubectl tracegadget gadgets`, such as trace-gc, or a package, as REGISTRY/REPOSITORY:TAG or @DIGEST. With why, the trace runs the gadgets of that command.",
    ),
  argdist: specifiers(
    "bcc argdist specifiers, each after -H for a histogram or -C (the default) for counts, such as -H r:c:read():u64:$latency.",
  ),
  trace: specifiers(
    'bcc trace probes, such as p:c:open "%s", arg1, or probe events in the kernel\'s own syntax.',
  ),
  bpftrace: z
    .string()
    .min(1)
    .max(65_536, "a script may have at most 65,536 characters")
    .optional()
    .describe(
      "A bpftrace script, which runs only for the selected containers. It needs a ClusterTraceGadget.",
    ),
  args: z
    .array(z.union([z.string().max(1024), z.number()]).meta({ "x-kubernetes-preserve-unknown-fields": true }))
    .max(32)
    .optional()
    .describe("For bpftrace: the script's positional parameters, $1 first."),
  declarations: z
    .string()
    .max(65_536)
    .optional()
    .describe(
      "For argdist and trace: a DTrace provider file (.d) that names USDT arguments, and C structs and typedefs.",
    ),
  selector: labelSelector.optional().describe("Selects pods by label. Without it, every pod is selected."),
  pods: names("Narrows the selection to pods with these names."),
  containers: names("Narrows the selection to containers with these names."),
  nodeSelector: labelMap().optional().describe("Narrows the selection to nodes with these labels."),
  params: z
    .record(
      z.string().max(63),
      z
        .union([z.string().max(MAX_PARAM_LENGTH), z.number(), z.boolean()], {
          error: "must be text, a number or a boolean",
        })
        .meta({ "x-kubernetes-preserve-unknown-fields": true }),
    )
    .meta({ maxProperties: 64 })
    .optional()
    .describe("Parameters of the gadget or tool. `kubectl tracegadget describe NAME` lists them."),
  filter: z
    .string()
    .max(MAX_FILTER_LENGTH)
    .optional()
    .describe(
      'A CEL expression over the JSON record, such as data.kind == "pause". Only the events for which it is true are kept.',
    ),
  duration: z
    .string()
    .max(32)
    .regex(DURATION_PATTERN, "must be a duration such as 30s, 10m or 1h30m")
    .optional()
    .meta({
      description: "The trace stops this long after it became ready, such as 10m. The results are kept.",
      "x-kubernetes-validations": [
        { rule: "duration(self) > duration('0s')", message: "must be longer than zero, such as 10m" },
      ],
    }),
  bufferSize: z
    .string()
    .max(16)
    .regex(SIZE_PATTERN, "must be a size such as 64Ki or 16Mi")
    .optional()
    .describe(
      "The kernel's event buffer on each node: a power of two from 64Ki to 64Mi. The gadget sets the default.",
    ),
  unsafe: z
    .boolean()
    .optional()
    .describe(
      "Allows the kernel's return probe where no safe one can be placed, which can crash the traced program and others that share its file. It needs a ClusterTraceGadget.",
    ),
  probePlacement: z
    .enum(PROBE_PLACEMENTS)
    .optional()
    .describe(
      "Where probes in programs go. With file they miss no new process, but slow unselected processes that share the file. With process they slow nobody else, but miss a new process's first moments. The default, auto, chooses for each file.",
    ),
  output: z
    .strictObject({
      prometheus: z.boolean().optional().describe("Serves the gadget's metrics at the agents' /metrics."),
      stdout: z
        .boolean()
        .optional()
        .describe("Writes the records as JSON lines to the agents' stdout, for a log collector."),
      otlpLogs: destination(
        "Sends the records as OTLP logs to this destination, which the Helm chart defines.",
      ),
      otlpMetrics: destination(
        "Sends the gadget's metrics over OTLP to this destination, which the Helm chart defines.",
      ),
    })
    .optional()
    .describe("Where the nodes send the results, whether or not a client is attached."),
  suspend: z.boolean().optional().describe("Detaches the probes while true. The results are kept."),
};

const PROGRAM_FIELDS = ["gadget", "argdist", "trace", "bpftrace"] as const;
const ONE_PROGRAM =
  "set gadget to what should run, such as trace-gc, or else exactly one of argdist, trace and bpftrace";
const hasProgram = (spec: Record<string, unknown>): boolean =>
  PROGRAM_FIELDS.filter((field) => spec[field] !== undefined).length === 1;
const specMeta = {
  description: "What to trace, and where.",
  "x-kubernetes-validations": [
    {
      rule: `[${PROGRAM_FIELDS.map((field) => `has(self.${field})`).join(", ")}].exists_one(isSet, isSet)`,
      message: ONE_PROGRAM,
    },
  ],
};

export const traceSpec = z.strictObject(specFields).refine(hasProgram, ONE_PROGRAM).meta(specMeta);

export const clusterTraceSpec = z
  .strictObject({
    ...specFields,
    namespaceSelector: labelSelector
      .optional()
      .describe("Selects namespaces by label. Without it, every namespace is selected."),
    host: z.boolean().optional().describe("Also traces the nodes' processes that are in no pod."),
  })
  .refine(hasProgram, ONE_PROGRAM)
  .meta(specMeta);

/** The spec of either kind. */
export type TraceSpec = z.infer<typeof clusterTraceSpec>;

/** Only a package has a slash in its name. */
export function packageReference({ gadget }: TraceSpec): string | undefined {
  return gadget?.includes("/") ? gadget : undefined;
}

/** The gadget's name, or the tool's. A package goes by the last part of its repository. */
export function programName({ gadget, argdist, bpftrace }: TraceSpec): string {
  return gadget?.replace(/^.*\/|[:@].*/g, "") ?? (argdist ? "argdist" : bpftrace ? "bpftrace" : "trace");
}
