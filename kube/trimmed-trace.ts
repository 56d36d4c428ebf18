// Trims a trace to what we need to keep in memory. Its author controls everything but its status, and can
// make it as large as the API server allows, which is some megabytes.
import { HEARTBEAT_ANNOTATION } from "../crds/names.ts";
import { programName } from "../crds/spec.ts";
import type { Trace } from "../crds/trace.ts";

const MAX_HEARTBEAT_LENGTH = 256;
const LARGE_SPEC_LENGTH = 2048;
const placeholders = new WeakSet<Trace>();

/**
 * Replaces an object or array with an empty object. A CRD cannot say "text, a number or a boolean", so any
 * JSON gets through, and deep nesting would overflow the stack of code that walks it. The spec's check
 * refuses the empty object just as it would the original.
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

/**
 * A small stand-in for a large trace. It is marked as suspended, so that nothing runs it without its
 * selectors.
 */
export function placeholderFor(trace: Trace): Trace {
  const placeholder = { ...trace, spec: { gadget: programName(trace.spec), suspend: true } };
  placeholders.add(placeholder);
  return placeholder;
}

export function isPlaceholder(trace: Trace): boolean {
  return placeholders.has(trace);
}
