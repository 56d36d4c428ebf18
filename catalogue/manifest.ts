// gadget.yaml. docs/gadgets.md explains each key.
import * as z from "zod";
import { SIZE_PATTERN } from "../base/quantities.ts";
import { unknownName } from "../base/suggest.ts";
import { MEANINGS } from "../stream/schema.ts";
import { GADGET_ABI, IO_URING_WORK } from "./manifest-constants.ts";
import { field, identifier, scalar, texts } from "./manifest-fields.ts";
import { fieldsUsedBy, metric } from "./manifest-metrics.ts";
import { totals } from "./manifest-totals.ts";

/** The agent's code that examines a runtime's file. agent/runtimes/known-readers.ts has one for each name. */
const READER_NAMES = [
  "hotspot",
  "cpython",
  "go",
  "v8",
  "dotnet",
  "openssl",
  "nss",
  "gotls",
  "golocks",
] as const;
/** The agent's code that turns a program's records into events. agent/runtimes/known-decoders.ts has each. */
const DECODER_NAMES = ["http"] as const;
/** Under a reader, the rest of a probe's cookie says which probe it is. */
const MAX_COOKIE_WITH_READER = 255;

const param = z.strictObject({
  type: z.enum(["boolean", "integer", "duration", "choice", "string"]),
  description: z.string(),
  /** Without a default the parameter is required. */
  default: scalar.optional(),
  choices: texts.optional(),
  /** Bounds of an integer. */
  min: z.int().optional(),
  max: z.int().optional(),
  /** The `TG_PARAM` that receives the value. */
  variable: identifier.optional(),
  /** A change reaches the running program, with no reload. The variable is a `TG_LIVE_PARAM`. */
  live: z.boolean().optional(),
});

const eventField = field.extend({
  /** Lets an output format, such as `-o gc`, find the field whatever its name. */
  meaning: z.enum(MEANINGS).optional(),
});

const eventFields = z.record(identifier, eventField).superRefine((fields, context) => {
  const entries = Object.entries(fields);
  for (const [name, { meaning = "none" }] of entries) {
    const [first] = entries.find(([, other]) => other.meaning === meaning) ?? [];
    if (meaning !== "none" && first !== name)
      context.addIssue({
        code: "custom",
        path: [name, "meaning"],
        message: `${first} is ${meaning} already`,
      });
  }
});

const probe = z
  .strictObject({
    program: identifier,
    usdt: z
      .string()
      .regex(/:|\$\{/, "must be provider:name")
      .optional(),
    /** The first of these names that the file has. A final * matches any ending. */
    symbols: texts.optional(),
    /** Each of these functions that the file has. */
    functions: texts.optional(),
    /** The functions that use all of these strings, for files without symbols. */
    referencing: texts.optional(),
    /** A place that the target's reader finds. */
    site: identifier.optional(),
    /** A return program for the same functions, which pairs each return with its entry by itself. */
    exit: identifier.optional(),
    optional: z.boolean().optional(),
  })
  .refine(
    ({ usdt, symbols, functions, referencing, site }) =>
      [usdt, symbols, functions, referencing, site].filter(Boolean).length === 1,
    {
      error: "set exactly one of usdt, symbols, functions, referencing and site",
    },
  )
  .refine(({ usdt, exit }) => !(usdt && exit), { error: "a USDT probe has no exit" });

const method = z.strictObject({
  name: identifier,
  cookie: z.int32().min(0).default(0),
  probes: z.array(probe).min(1).max(32),
});

const targetKeys = z.strictObject({
  name: identifier,
  title: z.string().optional(),
  /** Parameter values for which the target applies. */
  when: z.record(identifier, z.array(scalar)).default({}),
  files: z.array(z.string().min(1)).max(32),
  /** Reported as awaited by itself, and satisfied by any one matching file. */
  required: z.boolean().default(false),
  /** The gadget has results without it, so a container that lacks it is not said to be waiting. */
  optional: z.boolean().optional(),
  anyExecutable: z.boolean().default(false),
  anyLibrary: z.boolean().optional(),
  /** A matching file counts only if it exports one of these. */
  defines: texts.optional(),
  /** Like `defines`, but the function need not be exported. */
  contains: texts.optional(),
  /** A file without those functions counts too if its constants hold one of these texts, as a stripped one does. */
  mentions: texts.optional(),
  /** Recognises the runtime's file, and finds sites and facts in it. */
  reader: z.enum(READER_NAMES).optional(),
  hint: z.string().optional(),
  /** Tried in order; the first that the file supports is used. */
  methods: z.array(method).min(1).max(8),
});

const target = targetKeys
  .refine(({ files, anyExecutable, anyLibrary }) => files.length > 0 || anyExecutable || anyLibrary, {
    error: "name some files, or set anyExecutable",
  })
  .refine(({ mentions, defines, contains }) => !mentions || defines || contains, {
    error: "mentions needs defines or contains",
  })
  .refine(
    ({ reader, methods }) => reader || methods.every(({ probes }) => probes.every(({ site }) => !site)),
    {
      error: "a probe with a site needs its target to have a reader",
    },
  )
  .refine(
    ({ reader, methods }) => !reader || methods.every(({ cookie }) => cookie <= MAX_COOKIE_WITH_READER),
    {
      error: `with a reader, a cookie is at most ${MAX_COOKIE_WITH_READER}`,
    },
  );

/** An entry of `targets` that stands for a named set. target-sets.ts replaces it before the manifest is checked. */
export const targetSetReference = z.strictObject({
  set: z.string(),
  when: targetKeys.shape.when,
  optional: targetKeys.shape.optional,
});

const ioUringWork = z.array(z.enum(IO_URING_WORK)).min(1).max(IO_URING_WORK.length);

const hook = z.strictObject({
  name: identifier,
  /** Tried in order; the first whose programs this kernel can attach is used. */
  methods: z
    .array(
      z.strictObject({
        name: identifier,
        programs: z.array(identifier).min(1).max(32),
        /** What the gadget misses by this method, beside what the manifest itself lists. */
        missesIoUring: ioUringWork.optional(),
      }),
    )
    .min(1)
    .max(8),
});

const histogram = z.strictObject({
  label: z.string().min(1),
  value: identifier,
  /** There is a histogram for each value of these members of the `TG_TOTALS_KEY` struct. */
  key: z.record(identifier, field).optional(),
});

export const gadgetManifest = z
  .strictObject({
    abi: z.literal(GADGET_ABI, `this release runs gadget ABI ${GADGET_ABI}`),
    name: z
      .string()
      .regex(/^[a-z][a-z0-9-]{0,39}$/, "must be up to 40 lower-case letters, digits and hyphens"),
    description: z.string(),
    /** It shows payloads, so on a cluster an administrator must allow it. */
    sensitive: z.boolean().default(false),
    /** It shows or affects more than the selected pods, so a namespace's trace may not run it. */
    clusterOnly: z.boolean().default(false),
    bufferSize: z.string().regex(SIZE_PATTERN).default("1Mi"),
    params: z.record(identifier, param).default({}),
    fields: eventFields.default({}),
    /** `tg_observe` names one by its index. */
    histograms: z.array(histogram).max(32).default([]),
    totals: totals.optional(),
    metrics: z
      .record(z.string().regex(/^[a-z][a-z0-9_]{0,62}$/, "must be in snake case"), metric)
      .default({}),
    /** Makes the events from the program's records, and adds them up if there are totals. */
    decoder: z.enum(DECODER_NAMES).optional(),
    /** Iterators that run once, when the trace starts. */
    snapshot: z.array(identifier).max(16).default([]),
    /** Iterators and syscall programs that run once the other programs are attached, to learn what came before. */
    atStart: z.array(identifier).max(16).default([]),
    /** A program that the agent runs at intervals, and when the trace ends. */
    tick: identifier.optional(),
    /** Iterators and syscall programs that run, in this order, just before each summary. */
    poll: z.array(identifier).max(16).default([]),
    /** Has the kernel count and time the runs of every BPF program. */
    bpfStatistics: z.boolean().default(false),
    /** fentry and fexit programs to put on the functions of another loaded BPF program. */
    bpfFunctions: z
      .strictObject({
        programs: z.array(identifier).min(1).max(2),
        in: z.string().min(1),
        functions: z.string().default("*"),
      })
      .optional(),
    sampler: z.strictObject({ program: identifier, hertz: z.int().min(1).max(1000) }).optional(),
    /** A perf_event program that runs as a thread leaves its CPU, while stacks are unwound. */
    atContextSwitch: identifier.optional(),
    /** The work that the gadget would not see if io_uring did it. A container that does so gets a notice. */
    missesIoUring: ioUringWork.optional(),
    hooks: z.array(hook).max(16).default([]),
    targets: z.array(target).max(16).default([]),
  })
  .refine((manifest) => !manifest.totals || manifest.histograms.length === 0, {
    error: "set totals or histograms, not both",
  })
  .refine(({ totals }) => totals?.labels.every((name) => Object.hasOwn(totals.key, name)) ?? true, {
    error: "each of totals.labels must be a field of totals.key",
  })
  .refine(
    ({ totals }) => !totals?.sort || totals.sort === "count" || Object.hasOwn(totals.sums, totals.sort),
    {
      error: "totals.sort must be count, or one of totals.sums",
    },
  )
  .refine(({ decoder, totals, histograms }) => !decoder || (!totals?.userStack && histograms.length === 0), {
    error: "a gadget with a decoder cannot have stacks or histograms",
  })
  .refine(({ totals }) => !totals?.unwind || totals.userStack, {
    error: "totals.unwind needs totals.userStack",
  })
  .refine(
    ({ totals }) => !totals?.lockKind || (totals.userStack && Object.hasOwn(totals.key, totals.lockKind)),
    { error: "totals.lockKind needs totals.userStack, and must be a field of totals.key" },
  )
  .refine(({ atContextSwitch, totals }) => !atContextSwitch || totals?.unwind === "samples", {
    error: "atContextSwitch needs totals.unwind: samples",
  })
  .refine(({ poll, totals, histograms }) => poll.length === 0 || totals || histograms.length > 0, {
    error: "poll needs totals or histograms",
  })
  .superRefine(({ metrics, fields }, context) => {
    for (const [name, spec] of Object.entries(metrics)) {
      const stray = fieldsUsedBy(spec).find((used) => !Object.hasOwn(fields, used));
      if (stray)
        context.addIssue({
          code: "custom",
          path: ["metrics", name],
          message: unknownName("field", stray, Object.keys(fields)),
        });
    }
  });

export function metricName(gadget: { name: string }, name: string): string {
  return `tracegadget_${gadget.name.replaceAll("-", "_")}_${name}`;
}

export type Manifest = z.infer<typeof gadgetManifest>;
export type ParamSpec = z.infer<typeof param>;
export type FieldSpec = z.infer<typeof eventField>;
export type MetricSpec = z.infer<typeof metric>;
export type Target = z.infer<typeof target>;
export type ReaderName = (typeof READER_NAMES)[number];
export type DecoderName = (typeof DECODER_NAMES)[number];
export type IoUringWork = (typeof IO_URING_WORK)[number];
export type Method = z.infer<typeof method>;
export type Probe = z.infer<typeof probe>;
