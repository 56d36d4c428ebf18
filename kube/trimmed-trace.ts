// What is kept of a trace. Its author chooses all but its status, up to the API server's limit of some megabytes.
import { HEARTBEAT_ANNOTATION } from "../crds/names.ts";
import { programName } from "../crds/spec.ts";
import type { Trace } from "../crds/trace.ts";

const MAX_HEARTBEAT_LENGTH = 256;
const LARGE_SPEC_LENGTH = 2048;
const placeholders = new WeakSet<Trace>();

/**
 * The CRDs cannot say "text, a number or a boolean", so they let any JSON through. Nested some thousand
 * levels deep, that overflows the stack of whatever walks it. An empty object is refused just the same.
 */
function flat<Value>(value: Value): Value {
  return typeof value === "object" ? ({} as Value) : value;
}

export function trimTrace({ metadata, spec, ...rest }: Trace): Trace {
  const { name, namespace, uid, generation, resourceVersion, creationTimestamp } = metadata;
  const heartbeat = metadata.annotations?.[HEARTBEAT_ANNOTATION];
  // A slice would keep the whole string alive.
  const annotations =
    heartbeat === undefined
      ? undefined
      : { [HEARTBEAT_ANNOTATION]: Buffer.from(heartbeat.slice(-MAX_HEARTBEAT_LENGTH)).toString() };
  const { args, params } = spec;
  return {
    ...rest,
    metadata: { name, namespace, uid, generation, resourceVersion, creationTimestamp, annotations },
    spec: {
      ...spec,
      ...(args && { args: args.map(flat) }),
      ...(params && {
        params: Object.fromEntries(Object.entries(params).map(([key, it]) => [key, flat(it)])),
      }),
    },
  };
}

export function hasLargeSpec({ spec }: Trace): boolean {
  return JSON.stringify(spec).length > LARGE_SPEC_LENGTH;
}

/** It is suspended, so that nothing can run it without its selectors. */
export function placeholderFor(trace: Trace): Trace {
  const placeholder = { ...trace, spec: { gadget: programName(trace.spec), suspend: true } };
  placeholders.add(placeholder);
  return placeholder;
}

export function isPlaceholder(trace: Trace): boolean {
  return placeholders.has(trace);
}
