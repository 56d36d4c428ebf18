// Parses a label selector in the syntax of kubectl's `-l` flag.
import { TraceError } from "../../base/error.ts";
import { quote } from "../../base/suggest.ts";
import type { LabelRequirement, LabelSelector } from "../../crds/label-selector.ts";

const KEY = "([\\w./-]+)";
const VALUE = /^[\w.-]*$/;
const EXISTENCE = new RegExp(`^(!?)\\s*${KEY}$`);
const EQUALITY = new RegExp(`^${KEY}\\s*(==?|!=)\\s*([\\w.-]*)$`);
const MEMBERSHIP = new RegExp(`^${KEY}\\s+(in|notin)\\s*\\(([^()]*)\\)$`);

function parseRequirement(term: string): LabelRequirement {
  const [, negation, presentKey] = EXISTENCE.exec(term) ?? [];
  if (presentKey) return { key: presentKey, operator: negation ? "DoesNotExist" : "Exists" };
  const [, key, operator, list = ""] = EQUALITY.exec(term) ?? MEMBERSHIP.exec(term) ?? [];
  const values = list.split(",").map((value) => value.trim());
  if (!key || !values.every((value) => VALUE.test(value))) {
    throw new TraceError(
      "invalid",
      `--selector: cannot read ${quote(term)}; write app=api, tier!=db, env in (a,b), key or !key`,
    );
  }
  return { key, operator: operator === "!=" || operator === "notin" ? "NotIn" : "In", values };
}

/** Returns a selector with the requirements of both `base` and `text`. */
export function parseSelector(text: string, base: LabelSelector = {}): LabelSelector {
  const matchLabels = new Map(Object.entries(base.matchLabels ?? {}));
  const matchExpressions = [...(base.matchExpressions ?? [])];
  // Commas inside parentheses separate values, not terms.
  for (const term of text.split(/,(?![^(]*\))/)) {
    const requirement = parseRequirement(term.trim());
    const [value, ...more] = requirement.values ?? [];
    const isPlain = requirement.operator === "In" && more.length === 0 && !matchLabels.has(requirement.key);
    if (isPlain && value !== undefined) matchLabels.set(requirement.key, value);
    else matchExpressions.push(requirement);
  }
  return {
    ...(matchLabels.size > 0 && { matchLabels: Object.fromEntries(matchLabels) }),
    ...(matchExpressions.length > 0 && { matchExpressions }),
  };
}
