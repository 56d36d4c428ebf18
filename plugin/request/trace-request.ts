// Builds the resource that a `run` command stands for, from the command's flags and its `-f` file.

import { TraceError } from "../../base/error.ts";
import { checkSchema } from "../../base/schema-check.ts";
import { quote } from "../../base/suggest.ts";
import { parseYamlDocuments } from "../../base/yaml-input.ts";
import { API_VERSION, GROUP } from "../../crds/names.ts";
import { clusterTraceSpec, type TraceSpec } from "../../crds/spec.ts";
import type { RunFlags } from "./flags.ts";
import { parseSelector } from "./selector-syntax.ts";
import { readInput } from "./user-files.ts";

export interface TraceRequest {
  apiVersion: string;
  kind: "TraceGadget" | "ClusterTraceGadget";
  metadata: {
    name?: string;
    generateName?: string;
    namespace?: string;
    annotations?: Record<string, string>;
  };
  spec: TraceSpec;
}

/** Drops null fields, such as `params:` with nothing after it. The API server does the same for `kubectl apply`. */
function withoutNulls(document: unknown): unknown {
  return JSON.parse(JSON.stringify(document), (_key, value: unknown) => value ?? undefined);
}

async function readRequest(path: string): Promise<TraceRequest> {
  const traces = parseYamlDocuments(await readInput(path), path).filter((document) => {
    const { apiVersion, kind } = document as { apiVersion?: unknown; kind?: unknown };
    return String(apiVersion).startsWith(GROUP) || String(kind).endsWith("TraceGadget");
  });
  if (traces.length !== 1) {
    throw new TraceError(
      "invalid",
      `${path} holds ${traces.length} TraceGadget resources; \`run\` takes exactly one`,
    );
  }
  // Building this schema takes time, and most runs read no file.
  const { traceDocument } = await import("../../crds/trace.ts");
  const { apiVersion, kind, metadata, spec } = checkSchema(traceDocument, withoutNulls(traces[0]), path);
  // The API server refuses a new object that has a version, as a saved one does. `kubectl create` drops it too.
  delete metadata.resourceVersion;
  return { apiVersion, kind, metadata, spec };
}

function parseParams(pairs: string[]): Record<string, string> {
  return Object.fromEntries(
    pairs.map((pair) => {
      const equals = pair.indexOf("=");
      if (equals < 1) throw new TraceError("invalid", `--param: ${quote(pair)} is not of the form key=value`);
      return [pair.slice(0, equals), pair.slice(equals + 1)];
    }),
  );
}

function parseOutputs(outputs: string[]): Record<string, string | true> {
  return Object.fromEntries(
    outputs.map((output) => {
      const [name = "", destination] = output.split("=", 2);
      return [name, destination ?? true];
    }),
  );
}

function applyFlags(spec: TraceSpec, flags: RunFlags): TraceSpec {
  const overrides: TraceSpec = {
    selector: flags.selector === undefined ? undefined : parseSelector(flags.selector),
    containers: flags.container,
    nodeSelector: flags.node === undefined ? undefined : { "kubernetes.io/hostname": flags.node },
    params: flags.param && { ...spec.params, ...parseParams(flags.param) },
    filter: flags.filter,
    duration: flags.duration,
    output: flags.export && { ...spec.output, ...parseOutputs(flags.export) },
    bufferSize: flags.bufferSize,
    unsafe: flags.unsafe,
    probePlacement: flags.probePlacement,
    host: flags.local ? undefined : flags.host,
  };
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  return checkSchema(clusterTraceSpec, { ...spec, ...Object.fromEntries(given) }, "flags");
}

/** Starts from `program` or from the `-f` file, exactly one of which must be given. Flags override both. */
export async function buildRequest(program: TraceSpec | undefined, flags: RunFlags): Promise<TraceRequest> {
  if ((program === undefined) === (flags.filename === undefined)) {
    throw new TraceError(
      "invalid",
      "give either a gadget, as in `run trace-gc`, or a file with -f; `gadgets` lists the gadgets",
    );
  }
  const request: TraceRequest =
    flags.filename === undefined
      ? { apiVersion: API_VERSION, kind: "TraceGadget", metadata: {}, spec: { ...program } }
      : await readRequest(flags.filename);
  if (flags.allNamespaces) request.kind = "ClusterTraceGadget";
  if (flags.name) request.metadata.name = flags.name;
  request.spec = applyFlags(request.spec, flags);
  if (request.spec.host && request.kind === "TraceGadget" && !flags.clusterScope) {
    throw new TraceError(
      "invalid",
      "--host needs -A, since only a ClusterTraceGadget may see a whole node, or --local",
    );
  }
  return request;
}
