import { z } from "zod";
import { DURATION_PATTERN, SIZE_PATTERN } from "../base/quantities.ts";
import { labelMap, labelSelector } from "./label-selector.ts";

export const MAX_FILTER_LENGTH = 2048;

const names = (description: string) =>
  z.array(z.string().min(1).max(253)).min(1).max(256).optional().describe(description);

const specFields = {
  gadget: z
    .string()
    .min(1)
    .max(512)
    .optional()
    .describe("The gadget to run, such as trace-gc. `kubectl tracegadget gadgets` lists them."),
  selector: labelSelector.optional().describe("Selects pods by label. Omitted, every pod is selected."),
  pods: names("Narrows the selection to pods with these names."),
  containers: names("Narrows the selection to containers with these names."),
  nodeSelector: labelMap().optional().describe("Narrows the selection to nodes with these labels."),
  params: z
    .record(
      z.string().max(63),
      z
        .union([z.string().max(4096), z.number(), z.boolean()], {
          error: "must be text, a number or a boolean",
        })
        .meta({ "x-kubernetes-preserve-unknown-fields": true }),
    )
    .meta({ maxProperties: 64 })
    .optional()
    .describe("The gadget's parameters. `kubectl tracegadget describe GADGET` lists them."),
  filter: z
    .string()
    .max(MAX_FILTER_LENGTH)
    .optional()
    .describe('A CEL expression over the JSON record, such as data.kind == "pause". Keeps matching events.'),
  duration: z
    .string()
    .max(32)
    .regex(DURATION_PATTERN, "must be a duration such as 30s, 10m or 1h30m")
    .optional()
    .meta({
      description: "Stops this long after the trace became ready, such as 10m. The results are kept.",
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
  suspend: z.boolean().optional().describe("Detaches the probes while true. The results are kept."),
};

const NEEDS_GADGET = "set gadget to what should run, such as trace-gc";
const hasProgram = (spec: { gadget?: string }): boolean => spec.gadget !== undefined;
const specMeta = {
  description: "What to trace, and where.",
  "x-kubernetes-validations": [{ rule: "has(self.gadget)", message: NEEDS_GADGET }],
};

export const traceSpec = z.strictObject(specFields).refine(hasProgram, NEEDS_GADGET).meta(specMeta);

export const clusterTraceSpec = z
  .strictObject({
    ...specFields,
    namespaceSelector: labelSelector
      .optional()
      .describe("Selects namespaces by label. Omitted, every namespace is selected."),
    host: z.boolean().optional().describe("Also traces the nodes' processes that are in no pod."),
  })
  .refine(hasProgram, NEEDS_GADGET)
  .meta(specMeta);

/** The spec of either kind. */
export type TraceSpec = z.infer<typeof clusterTraceSpec>;
