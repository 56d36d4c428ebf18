import { TraceError } from "../base/error.ts";
import { parseDurationNs } from "../base/quantities.ts";
import { quote, unknownName } from "../base/suggest.ts";
import { MAX_PARAM_LENGTH } from "../crds/spec.ts";
import type { Manifest, ParamSpec } from "./manifest.ts";

/** A duration is in nanoseconds. */
export type ParamValue = string | number | boolean;
export type Params = Readonly<Record<string, ParamValue>>;

function parseValue(name: string, spec: ParamSpec, given: unknown): ParamValue {
  const reject = (explanation: string): never => {
    throw new TraceError("invalid", `parameter ${name}: ${explanation}`);
  };
  if (typeof given !== "string" && typeof given !== "number" && typeof given !== "boolean") {
    return reject("must be text, a number or a boolean");
  }
  // Flags give text and YAML gives typed values; both must mean the same.
  const text = String(given);
  switch (spec.type) {
    case "string":
      return text;
    case "boolean":
      if (/^(true|yes|on)$/i.test(text)) return true;
      return /^(false|no|off)$/i.test(text) ? false : reject(`${quote(text)} is not true or false`);
    case "integer": {
      const { min = Number.NEGATIVE_INFINITY, max = Number.POSITIVE_INFINITY } = spec;
      if (!/^-?\d{1,15}$/.test(text)) reject(`${quote(text)} is not a whole number`);
      if (Number(text) < min) reject(`${text} is less than ${min}`);
      return Number(text) > max ? reject(`${text} is more than ${max}`) : Number(text);
    }
    case "duration":
      return (
        parseDurationNs(text) ??
        reject(`${quote(text)} is not a duration; give a unit, as in 500us, 10ms or 2s`)
      );
    case "choice":
      return spec.choices?.includes(text) ? text : reject(unknownName("value", text, spec.choices ?? []));
  }
}

/** Every parameter's value, checked and with defaults filled in. */
export function resolveParams(manifest: Manifest, given: Readonly<Record<string, unknown>> = {}): Params {
  const known = Object.keys(manifest.params);
  const stray = Object.keys(given).find((name) => !known.includes(name));
  if (stray !== undefined)
    throw new TraceError("invalid", unknownName(`${manifest.name} parameter`, stray, known));
  return Object.fromEntries(
    Object.entries(manifest.params).map(([name, spec]) => {
      const value = Object.hasOwn(given, name) ? given[name] : spec.default;
      if (value === undefined)
        throw new TraceError("invalid", `parameter ${name} is required: ${spec.description}`);
      // The API server cannot check this for a field of several types.
      if (typeof value === "string" && value.length > MAX_PARAM_LENGTH)
        throw new TraceError("invalid", `parameter ${name}: must be at most ${MAX_PARAM_LENGTH} characters`);
      return [name, parseValue(name, spec, value)];
    }),
  );
}

export function liveParamsOf({ params }: Manifest): [name: string, spec: ParamSpec][] {
  return Object.entries(params).filter(([, { live }]) => live);
}

/** The values whose change needs a reload. */
export function fixedParams(manifest: Manifest, params: Params): Params {
  return Object.fromEntries(Object.entries(params).filter(([name]) => !manifest.params[name]?.live));
}
