import * as z from "zod";
import type { ConditionReason, ProblemReason } from "../base/reasons.ts";

/** Keeps status small however large the cluster is. */
export const MAX_LISTED = 20;
export const MAX_MESSAGE_LENGTH = 600;

const count = (description: string) => z.int().min(0).meta({ description, format: "int64" });
const time = (description: string) => z.string().meta({ description, format: "date-time" });
/** The API server accepts any word, so that an operator may add reasons before the CRD is upgraded. */
const reasonOf = <Word extends string>(description: string) =>
  z.string().describe(description) as z.ZodType as z.ZodType<Word>;

const place = {
  node: z.string().optional().describe("The node."),
  namespace: z.string().optional().describe("The pod's namespace."),
  pod: z.string().optional().describe("The pod."),
  container: z.string().optional().describe("The container."),
};

const problem = z.object({
  ...place,
  reason: reasonOf<ProblemReason>("The kind of problem, as one word."),
  message: z.string().describe("The cause and, where there is one, the fix."),
});

const attachment = z.object({
  ...place,
  target: z.string().describe("What the gadget found, such as jvm."),
  file: z.string().describe('The probed file, as the container sees it, or "kernel".'),
  method: z.string().describe("How the probes were placed, such as usdt."),
  perProcess: z
    .boolean()
    .optional()
    .describe(
      "The probes are on single processes to spare others, and so miss a new process's first milliseconds.",
    ),
});

const containerCounts = z.object({
  selected: count("Running containers that the trace selects."),
  traced: count("Selected containers that are being traced."),
  waiting: count("Selected containers that have not loaded anything that the gadget probes."),
  failed: count("Selected containers that cannot be traced, or only in part."),
});

const condition = z.object({
  type: z.string().describe("Ready, Degraded or Completed."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: reasonOf<ConditionReason>("Why the condition has this status, as one word."),
  message: z.string().describe("Why the condition has this status, in full."),
  observedGeneration: count("The generation of the spec that this describes."),
  lastTransitionTime: time("When the status last changed."),
});

export const traceStatus = z
  .object({
    phase: z
      .enum(["Pending", "Running", "Degraded", "Suspended", "Completed", "Failed"])
      .describe("The trace's state in one word. Degraded means that something selected is not traced."),
    gadget: z.string().optional().describe("The gadget's name, or argdist, trace or bpftrace."),
    package: z
      .object({
        reference: z.string().describe("spec.gadget, as it was when the package was pulled."),
        digest: z
          .string()
          .describe("The digest that every node runs. It stays the same until spec.gadget changes."),
      })
      .optional()
      .describe("The package that the operator pulled and accepted."),
    defaultDuration: z
      .string()
      .optional()
      .describe(
        "The duration that applies if spec.duration is unset: a moment for a snapshot gadget, and the chart's limit for a bpftrace script.",
      ),
    observedGeneration: count("The generation of the spec that this status describes."),
    startTime: time("When this generation started tracing. spec.duration counts from here.").optional(),
    conditions: z.array(condition).meta({
      description: "Ready is true once probes are attached.",
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["type"],
    }),
    nodes: z
      .object({
        desired: count("Nodes that should run the trace."),
        ready: count("Nodes that are running the trace."),
        skipped: count(
          "Nodes that are left out because the chart puts no agent there, such as Windows and Fargate nodes. Absent if there are none.",
        ).optional(),
      })
      .describe("Node counts."),
    containers: containerCounts.describe("Container counts."),
    events: count("Events recorded, updated every few seconds."),
    lost: count("Events dropped before they could be recorded."),
    problems: z
      .array(problem)
      .describe(`What is not being traced, and why. At most ${MAX_LISTED}, worst first.`),
    attachments: z
      .array(attachment)
      .describe(`The files that are probed in each container. At most ${MAX_LISTED}.`),
  })
  .describe("What the trace is doing. Only the operator writes this.");

export type TraceStatus = z.infer<typeof traceStatus>;
export type Phase = TraceStatus["phase"];
export type Condition = z.infer<typeof condition>;
export type Problem = z.infer<typeof problem>;
export type Attachment = z.infer<typeof attachment>;
export type ContainerCounts = z.infer<typeof containerCounts>;

/** The container has loaded nothing to probe. */
export const WAITING = "Waiting";
/** The container is traced, but nothing vouches for the result. */
export const UNVERIFIED = "Unverified";
/** The container is traced, apart from the work that it gives to io_uring. */
export const USES_IO_URING = "UsesIoUring";

/** The container is traced, apart from some connections that were joined midway or are malformed. */
const UNDECODED = "Undecoded";

/** Whether a problem with this reason means that the trace does not work as it should. */
export function isFault(reason: string): boolean {
  return ![WAITING, UNVERIFIED, USES_IO_URING, UNDECODED].includes(reason);
}

/** Faults of spec.output, which take nothing from the stream. */
const EXPORT_REASONS: ProblemReason[] = ["ExportFailed", "TooManySeries"];

/** The problems that keep a whole node out of the stream. */
export function missingNodes(problems: readonly Problem[]): (Problem & { node: string })[] {
  return problems.flatMap(({ node, ...rest }) =>
    node && !rest.pod && !EXPORT_REASONS.includes(rest.reason) ? [{ node, ...rest }] : [],
  );
}

/** Whole nodes come before containers, and faults before waiting. */
export function worstFirst(problems: readonly Problem[]): Problem[] {
  const rank = ({ reason, pod }: Problem): number =>
    isFault(reason) ? Number(pod !== undefined) : 2 + Number(reason === WAITING);
  return problems
    .toSorted((a, b) => rank(a) - rank(b))
    .slice(0, MAX_LISTED)
    .map((entry) => ({ ...entry, message: entry.message.slice(0, MAX_MESSAGE_LENGTH) }));
}
