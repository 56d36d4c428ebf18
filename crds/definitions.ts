// Turns the zod schemas into CustomResourceDefinitions.
import * as z from "zod";
import { API_VERSION_NAME, GROUP } from "./names.ts";
import { clusterTraceSpec, traceSpec } from "./spec.ts";
import { traceStatus } from "./status.ts";

type JsonSchema = z.core.JSONSchema.BaseSchema;

const NOT_STRUCTURAL = ["$ref", "definitions", "anyOf", "oneOf", "allOf", "not"];

/** Reshapes one node to Kubernetes' rules for structural schemas, or fails the build. */
function makeStructural(node: JsonSchema): void {
  if (node.properties) delete node.additionalProperties;
  if (node["x-kubernetes-preserve-unknown-fields"]) delete node.anyOf;
  if (node.maximum === Number.MAX_SAFE_INTEGER) delete node.maximum;
  const forbidden = NOT_STRUCTURAL.find((keyword) => keyword in node);
  if (forbidden) throw new Error(`a CRD schema cannot use ${forbidden}: ${JSON.stringify(node)}`);
  const children = [...Object.values(node.properties ?? {}), node.items, node.additionalProperties];
  for (const child of children) if (typeof child === "object") makeStructural(child as JsonSchema);
}

export function structuralSchema(schema: z.ZodType): JsonSchema {
  const converted: JsonSchema = structuredClone(
    z.toJSONSchema(schema, { target: "openapi-3.0", io: "input" }),
  );
  makeStructural(converted);
  return converted;
}

const PRINTER_COLUMNS = [
  { name: "Gadget", type: "string", jsonPath: ".status.gadget" },
  { name: "Phase", type: "string", jsonPath: ".status.phase" },
  { name: "Selected", type: "integer", jsonPath: ".status.containers.selected" },
  { name: "Traced", type: "integer", jsonPath: ".status.containers.traced" },
  { name: "Events", type: "integer", jsonPath: ".status.events" },
  { name: "Lost", type: "integer", jsonPath: ".status.lost" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Nodes", type: "integer", jsonPath: ".status.nodes.ready", priority: 1 },
  {
    name: "Message",
    type: "string",
    jsonPath: '.status.conditions[?(@.type=="Ready")].message',
    priority: 1,
  },
];

const KINDS = [
  {
    kind: "TraceGadget",
    shortName: "tg",
    scope: "Namespaced",
    spec: traceSpec,
    description: "Runs an eBPF gadget on pods of its own namespace.",
  },
  {
    kind: "ClusterTraceGadget",
    shortName: "ctg",
    scope: "Cluster",
    spec: clusterTraceSpec,
    description: "Runs an eBPF gadget on pods of any namespace, or on whole nodes.",
  },
];

export function customResourceDefinitions(): object[] {
  return KINDS.map(({ kind, shortName, scope, spec, description }) => {
    const singular = kind.toLowerCase();
    const resource = z
      .object({ spec, status: traceStatus.optional() })
      .describe(`${description} Read its events with \`kubectl tracegadget logs\`.`);
    return {
      apiVersion: "apiextensions.k8s.io/v1",
      kind: "CustomResourceDefinition",
      metadata: { name: `${singular}s.${GROUP}`, labels: { "app.kubernetes.io/name": "tracegadget" } },
      spec: {
        group: GROUP,
        scope,
        names: { kind, singular, plural: `${singular}s`, shortNames: [shortName] },
        versions: [
          {
            name: API_VERSION_NAME,
            served: true,
            storage: true,
            subresources: { status: {} },
            additionalPrinterColumns: PRINTER_COLUMNS,
            schema: { openAPIV3Schema: structuralSchema(resource) },
          },
        ],
      },
    };
  });
}
