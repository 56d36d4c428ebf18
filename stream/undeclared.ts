// Release 0.1 declared neither meanings nor engines: its plugin went by the names of fields and gadgets. Its
// recordings, packages and agents must still display as they did, so those guesses live on here, and only here.
import type { Engine, FieldsByMeaning } from "./schema.ts";

/** A group applies to a gadget that has all of the `required` fields. */
const GUESSES: { required: string[]; fields: FieldsByMeaning }[] = [
  {
    required: ["language", "kind", "durationNs"],
    fields: {
      "gc-duration": "durationNs",
      "gc-kind": "kind",
      "gc-runtime": "language",
      "gc-generation": "generation",
      "gc-heap-before": "heapBeforeBytes",
      "gc-heap-after": "heapAfterBytes",
    },
  },
  {
    required: ["packet"],
    fields: { packet: "packet", "packet-length": "length", "packet-direction": "direction" },
  },
];

export function guessMeanings(names: readonly string[]): FieldsByMeaning {
  const has = (name: string): boolean => names.includes(name);
  const groups = GUESSES.filter(({ required }) => required.every(has));
  return Object.fromEntries(
    groups.flatMap((group) => Object.entries(group.fields)).filter(([, name]) => has(name)),
  );
}

export function guessEngine(gadget: string): Engine {
  if (gadget === "bpftrace") return "bpftrace";
  return gadget === "trace" ? "ad-hoc" : "gadget";
}
