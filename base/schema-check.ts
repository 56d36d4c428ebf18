import * as z from "zod";
// This is imported directly, because reaching it through `z.core` would pull every locale into the bundles.
import { toDotPath } from "zod/v4/core";
import { TraceError } from "./error.ts";
import { quote, unknownName } from "./suggest.ts";

function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_type" && issue.input === undefined) return "is required";
  if (issue.code === "invalid_type" && issue.expected === "boolean" && typeof issue.input === "string")
    return `must be true or false, without quotes, not ${quote(issue.input)}`;
  if (
    issue.code === "invalid_type" &&
    issue.expected === "string" &&
    /^(boolean|number)$/.test(typeof issue.input)
  )
    return `must be text, but was read as ${JSON.stringify(issue.input)}; put it in quotes`;
  if (issue.code === "invalid_value" && typeof issue.input === "string") {
    return unknownName("value", issue.input, issue.values.map(String));
  }
  if (issue.code === "unrecognized_keys" && issue.inst instanceof z.ZodObject) {
    return unknownName("field", issue.keys[0] ?? "", Object.keys(issue.inst.shape));
  }
  return undefined;
}

/** Parses a user's document, or throws an error that names each wrong field. */
export function checkSchema<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  source: string,
): z.output<Schema> {
  // A document is seldom checked twice, so compiling the schema would cost more than it saves.
  const result = schema.safeParse(value, { error: describeIssue, jitless: true });
  if (result.success) return result.data;
  const faults = result.error.issues
    .slice(0, 5)
    .map(({ path, message }) => (path.length ? `${toDotPath(path)}: ${message}` : message));
  throw new TraceError("invalid", `${source}: ${faults.join("; ")}`);
}
