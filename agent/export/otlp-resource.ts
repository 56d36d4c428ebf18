// Describes where a record or a series comes from, in OpenTelemetry's semantic conventions:
// https://opentelemetry.io/docs/specs/semconv/resource/
import { log } from "../../base/service.ts";
import type { Origin } from "../../stream/records.ts";

/** What the administrator has added to every resource. */
export interface ResourceSettings {
  attributes: Record<string, string>;
  /** It replaces the name of the workload. */
  serviceName?: string | undefined;
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text.trim());
  } catch {
    log.warn(
      `OTEL_RESOURCE_ATTRIBUTES: "${text}" has a bad percent escape, and is used as it is; write % as %25`,
    );
    return text.trim();
  }
}

/** Like OpenTelemetry's Go SDK, this reports a bad entry and keeps the others. */
function parseAttributes(list: string): [string, string][] {
  return list.split(",").flatMap((entry): [string, string][] => {
    const [, key = "", value = ""] = /^([^=]*)=(.*)$/s.exec(entry) ?? [];
    if (key.trim()) return [[percentDecoded(key), percentDecoded(value)]];
    if (entry.trim())
      log.warn(
        `OTEL_RESOURCE_ATTRIBUTES: "${entry}" is not key=value, and is left out; write a comma as %2C`,
      );
    return [];
  });
}

/** As in OpenTelemetry's SDKs, the program's own configuration outranks OTEL_RESOURCE_ATTRIBUTES. */
export function resourceSettings(fromChart: Record<string, string>, env = process.env): ResourceSettings {
  return {
    attributes: { ...Object.fromEntries(parseAttributes(env.OTEL_RESOURCE_ATTRIBUTES ?? "")), ...fromChart },
    serviceName: env.OTEL_SERVICE_NAME?.trim() || undefined,
  };
}

/** Splits `[registry[:port]/]path[:tag][@digest]`. Only a colon after the last slash starts a tag. */
function imageAttributes(image = ""): Record<string, string | string[] | undefined> {
  const [, name, tag, digest] = /^([^@]+?)(?::([^:/@]+))?(?:@(.+))?$/.exec(image) ?? [];
  // The agent cuts a very long reference short, which leaves its tag and digest unknown.
  const isWhole = name !== undefined && !image.endsWith("…");
  return {
    "container.image.name": name,
    "container.image.tags": isWhole && (tag || !digest) ? [tag ?? "latest"] : undefined,
    "container.image.repo_digests": isWhole && digest ? [`${name}@${digest}`] : undefined,
  };
}

/** Origins with the same key have the same attributes. */
export function resourceKey({ k8s, host, runtime }: Origin): string {
  return `${k8s?.namespace} ${k8s?.podName} ${k8s?.podUid} ${k8s?.containerName} ${runtime?.image} ${host?.node}`;
}

/**
 * The settings never say which pod a resource is, even where it is none. OTEL_RESOURCE_ATTRIBUTES often
 * names the pod that it is set in, which here is the agent's.
 */
export function resourceAttributes(
  { k8s, host, runtime }: Origin,
  { attributes, serviceName }: ResourceSettings,
): object {
  return {
    ...attributes,
    "service.name":
      serviceName ?? k8s?.owner?.name ?? k8s?.podName ?? attributes["service.name"] ?? "tracegadget",
    "k8s.node.name": (k8s ?? host)?.node,
    "k8s.namespace.name": k8s?.namespace,
    "k8s.pod.name": k8s?.podName,
    "k8s.pod.uid": k8s?.podUid,
    "k8s.container.name": k8s?.containerName,
    ...imageAttributes(runtime?.image),
  };
}
