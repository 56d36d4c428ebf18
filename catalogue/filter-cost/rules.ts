// What each CEL function costs, by the sizes of its operands. The figures follow @bufbuild/cel's source, so
// read that again when it is upgraded. Every rule grows with its operands, which the estimate relies on.
import { eitherOf, joined, memberOf, type Size, text, texts } from "./sizes.ts";

/** A method's target is its first operand. Operands that are absent are scalars. */
export interface Rule {
  /** Besides CALL_STEPS. Without it, the function takes the same time for any operands. */
  steps?: (a: Size, b: Size, c: Size) => number;
  /** Without it, the result is a scalar. */
  size?: (a: Size, b: Size, c: Size) => Size;
  /** It visits the items of its operands, so the meter must count them first. */
  isDeep?: boolean;
}

/** To choose an overload, or to make the error that there is none. */
export const CALL_STEPS = 8;
export const ITEM_STEPS = 4;
/** To ask ICU for a time zone's offset, or to format a number. */
export const INTL_STEPS = 200;
/** A double in full, with the most decimals that `format` allows. */
const LONGEST_NUMBER = 420;
/** Any other scalar as text, with the separator that follows it in a list. */
const LONGEST_SCALAR = 70;

/** V8 compares and searches text natively. */
export const scanning = (characters: number): number => characters / 32;
/** To copy text is as quick, but this rate also holds all the text of one evaluation to 8 MB. */
export const making = (characters: number): number => characters / 2;
/** At worst, a search compares the needle at every position. */
export const searching = (haystack: Size, needle: Size): number =>
  scanning(haystack.length * (needle.length + 1) + needle.length);

const visiting = ({ length, items, characters }: Size): number =>
  ITEM_STEPS * items + scanning(length + characters);
const comparing = (a: Size, b: Size): number => scanning(Math.min(a.length, b.length));

function replaced(subject: Size, needle: Size, replacement: Size): Size {
  const places = Math.floor(subject.length / Math.max(1, needle.least)) + Number(needle.least === 0);
  return text(subject.length + places * Math.max(0, replacement.length - needle.least));
}

const added = (a: Size, b: Size): Size => ({ ...joined(a, b), length: a.length + b.length });
const strung = (list: Size, separator: Size): Size => text(list.characters + list.items * separator.length);
const clauses = (format: Size, values: Size): number => Math.min(format.length / 2, values.items);
/** `%x` gives six digits for a character of three bytes. */
const formatted = (format: Size, values: Size): Size =>
  text(
    format.length +
      6 * values.characters +
      LONGEST_SCALAR * values.items +
      LONGEST_NUMBER * clauses(format, values),
  );

export const TIME_METHODS =
  "FullYear Month Date DayOfMonth DayOfWeek DayOfYear Hours Minutes Seconds Milliseconds"
    .split(" ")
    .map((unit) => `get${unit}`);

/** A function that is not here is refused. */
const RULES_BY_NAMES: Record<string, Rule> = {
  "_&&_ _||_ !_ -_ _*_ _/_ _%_ @not_strictly_false type": {},
  "_?_:_": { size: (_, a, b) => eitherOf(a, b) },
  "_[_]": { size: (container) => memberOf(container) },
  dyn: { size: (a) => a },
  // Timestamps and durations are protobuf messages, which are slow to make.
  "_-_": { steps: () => 2 * CALL_STEPS },
  "_+_": {
    steps: (a, b) => 2 * CALL_STEPS + making(a.length + b.length) + ITEM_STEPS * (a.items + b.items),
    size: added,
    isDeep: true,
  },
  "_<_ _<=_ _>_ _>=_ startsWith endsWith": { steps: comparing },
  "_==_ _!=_": {
    steps: (a, b) =>
      comparing(a, b) + ITEM_STEPS * (a.items + b.items) + scanning(a.characters + b.characters),
    isDeep: true,
  },
  "@in": { steps: (a, b) => visiting(a) + visiting(b), isDeep: true },
  "contains indexOf lastIndexOf": { steps: searching },
  size: { steps: (a) => a.length },
  "int uint double bool": { steps: (a) => 4 * a.length },
  "timestamp duration": { steps: (a) => 100 + 20 * a.length },
  bytes: { steps: (a) => 20 + making(3 * a.length), size: (a) => text(3 * a.length) },
  string: { steps: (a) => 40 + making(a.length), size: (a) => text(Math.max(a.length, LONGEST_SCALAR)) },
  charAt: { size: () => text(1) },
  substring: { size: (a) => text(a.length) },
  trim: { steps: (a) => a.length, size: (a) => text(a.length) },
  "lowerAscii upperAscii": { steps: (a) => 2 * a.length, size: (a) => text(a.length) },
  split: { steps: (a, b) => a.length + searching(a, b), size: (a) => texts(a.length + 1, a.length) },
  replace: {
    steps: (a, b, c) => a.length + searching(a, b) + making(replaced(a, b, c).length),
    size: replaced,
  },
  join: { steps: (a, b) => ITEM_STEPS * a.items + making(strung(a, b).length), size: strung, isDeep: true },
  format: {
    steps: (a, b) =>
      2 * a.length + 12 * b.characters + LONGEST_SCALAR * b.items + 2 * INTL_STEPS * clauses(a, b),
    size: formatted,
    isDeep: true,
  },
  // Its cost depends on more than sizes; see patterns.ts.
  matches: {},
  [TIME_METHODS.join(" ")]: { steps: (_, zone) => 40 + zone.length + (zone.length > 0 ? INTL_STEPS : 0) },
};

export const RULES: ReadonlyMap<string, Rule> = new Map(
  Object.entries(RULES_BY_NAMES).flatMap(([names, rule]) => names.split(" ").map((name) => [name, rule])),
);

/** To use a value as a key, which hashes and compares it, or as a loop's range, which copies it. */
export const READING = { steps: visiting, isDeep: true } satisfies Rule;
