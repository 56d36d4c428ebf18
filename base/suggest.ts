import { distance } from "fastest-levenshtein";

const MAX_COMPARED_LENGTH = 100;
const MAX_LISTED = 32;

/** The known names that `name` may be a slip for, best first. */
export function nearest(name: string, known: Iterable<string>): string[] {
  const wanted = name.toLowerCase().slice(0, MAX_COMPARED_LENGTH);
  const tolerance = Math.max(2, Math.floor(wanted.length / 3));
  const cost = (candidate: string): number => {
    const edits = distance(wanted, candidate);
    return wanted.length > 1 && candidate.includes(wanted) ? Math.min(edits, tolerance) : edits;
  };
  return [...known]
    .map((candidate) => ({ candidate, cost: cost(candidate.toLowerCase()) }))
    .filter((entry) => entry.cost <= tolerance)
    .sort((a, b) => a.cost - b.cost || distance(wanted, a.candidate) - distance(wanted, b.candidate))
    .map((entry) => entry.candidate);
}

/** For example: `unknown gadget "trace-gx"; did you mean "trace-gc"? (known: …)`. */
export function unknownName(what: string, name: string, known: readonly string[]): string {
  const [best] = nearest(name, known);
  const listed = known.slice(0, MAX_LISTED).join(", ") + (known.length > MAX_LISTED ? ", …" : "");
  const guess = best === undefined ? "" : `; did you mean "${best}"?`;
  return `unknown ${what} ${quote(name)}${guess} (known: ${listed || "none"})`;
}

/** Quotes a user's value for a message, cutting a long one. */
export function quote(value: string): string {
  return JSON.stringify(
    value.length > MAX_COMPARED_LENGTH ? `${value.slice(0, MAX_COMPARED_LENGTH)}…` : value,
  );
}
