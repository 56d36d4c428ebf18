// Turns a filter's condition into tests that the kernel runs on the words of a raw record. The tests may keep
// an event that the full filter then drops, but must never drop one that it would keep. An event is also kept
// if a null field would make the filter fail, so that the agent can report that.
import type { Comparison, FilterCondition, Literal } from "../../catalogue/filter-condition.ts";
import { errnoNumber } from "../../stream/linux-names.ts";
import {
  type Encoding,
  type EventSchema,
  type Field,
  HEADER,
  NO_TASK,
  UNREADABLE,
} from "../../stream/schema.ts";

export const MAX_TESTS = 32;

/** A test on one word of a record. See `struct tg_test` in bpf/tracegadget/filter.h. */
export interface WordTest {
  mask: bigint;
  low: bigint;
  span: bigint;
  offset: number;
  string: number;
}

/** An event passes if at least one test of every clause passes. */
export type Clauses = WordTest[][];

type FieldSlot = Pick<Field, "offset" | "encoding">;

const ALWAYS: Clauses = [];
const NEVER: Clauses = [[]];

const id = (offset: number, unknown: number): FieldSlot => ({
  offset,
  encoding: { type: "integer", bytes: 4, signed: false, unknown },
});
const PROCESS_FIELDS = new Map<string, FieldSlot>([
  ["proc.pid", id(HEADER.pid, 0)],
  ["proc.tid", id(HEADER.tid, 0)],
  ["proc.uid", id(HEADER.uid, NO_TASK)],
  ["proc.comm", { offset: HEADER.comm, encoding: { type: "chars", bytes: 16, emptyIsUnknown: true } }],
]);

/**
 * Drops the clauses that do not fit in `MAX_TESTS`. That is safe, because fewer clauses only keep more
 * events.
 */
function withinLimit(clauses: Clauses): Clauses {
  let room = MAX_TESTS;
  return clauses.filter((clause) => clause.length <= room && (room -= clause.length) >= 0);
}

function either(a: Clauses, b: Clauses): Clauses {
  return withinLimit(a.flatMap((first) => b.map((second) => [...first, ...second])));
}

function between(offset: number, bytes: number, low: bigint, high: bigint): WordTest {
  const mask = (1n << BigInt(8 * bytes)) - 1n;
  return { offset, string: 0, mask, low: low & mask, span: high - low };
}

function equal(offset: number, bytes: number, value: number | bigint): WordTest {
  return between(offset, bytes, BigInt(value), BigInt(value));
}

/** Negates a test. The test must be able to fail, because a test that never passes cannot be expressed. */
function not(test: WordTest): WordTest {
  return { ...test, low: (test.low + test.span + 1n) & test.mask, span: test.mask - test.span - 1n };
}

/** Clauses that pass if all the tests pass or, with `negated`, if at least one fails. */
function allOf(tests: WordTest[], negated: boolean): Clauses {
  return negated ? [tests.map(not)] : tests.map((test) => [test]);
}

function boundsOf({ bytes, signed }: { bytes: number; signed: boolean }): [bigint, bigint] {
  const values = 1n << BigInt(8 * bytes);
  return signed ? [-values / 2n, values / 2n - 1n] : [0n, values - 1n];
}

function numberClauses(
  offset: number,
  type: { bytes: number; signed: boolean },
  { operator, value, negated }: Comparison,
): Clauses {
  const [min, max] = boundsOf(type);
  // An integer beyond 2^53 is decoded as a string, so comparisons with one are left to the full filter.
  if (typeof value !== "bigint" || !Number.isSafeInteger(Number(value)) || operator === "startsWith")
    return ALWAYS;
  const [low, high] = { "==": [value, value], "<": [min, value - 1n], ">": [value + 1n, max] }[operator] as [
    bigint,
    bigint,
  ];
  if (low < min || high > max || low > high || high - low === max - min) return ALWAYS;
  return allOf([between(offset, type.bytes, low, high)], negated);
}

function wordsOf(text: Buffer, offset: number, string: number): WordTest[] {
  return Array.from({ length: Math.ceil(text.length / 8) }, (_, index) => {
    const piece = text.subarray(8 * index, 8 * index + 8);
    return {
      ...equal(offset + 8 * index, piece.length, Buffer.concat([piece], 8).readBigUInt64LE()),
      string,
    };
  });
}

function textClauses({ offset, encoding }: FieldSlot, { operator, value, negated }: Comparison): Clauses {
  const isPlain = typeof value === "string" && value !== "" && value.isWellFormed() && !value.includes("\0");
  if (!isPlain || operator === "<" || operator === ">") return ALWAYS;
  const text = Buffer.from(value);
  if (encoding.type === "chars") {
    if (text.length >= encoding.bytes) return ALWAYS;
    return allOf(
      wordsOf(operator === "==" ? Buffer.concat([text], text.length + 1) : text, offset, 0),
      negated,
    );
  }
  const length = BigInt(text.length);
  const longest = operator === "==" ? length : BigInt(UNREADABLE);
  return allOf([between(offset + 4, 4, length, longest), ...wordsOf(text, 0, offset)], negated);
}

/**
 * The raw number that an errno or enum field shows as this value, if exactly one number is shown that way.
 */
function numberShownAs(encoding: Encoding, value: Literal): bigint | undefined {
  if (encoding.type === "integer") {
    const errno = encoding.format === "errno" && typeof value === "string" ? errnoNumber(value) : undefined;
    return value === null && encoding.format === "errno"
      ? 0n
      : errno === undefined
        ? undefined
        : BigInt(errno);
  }
  const labels = Object.entries(encoding.type === "enum" ? encoding.labels : {});
  const [match, other] = labels.filter(
    ([, label]) => label === (typeof value === "bigint" ? Number(value) : value),
  );
  return match && !other ? BigInt(match[0]) : undefined;
}

/** A test that passes for every record in which the field is null, and perhaps for others. */
function nullTest({ offset, encoding }: FieldSlot): WordTest | undefined {
  if (encoding.type === "string") return equal(offset + 4, 4, UNREADABLE);
  if (encoding.type === "chars") return encoding.emptyIsUnknown ? equal(offset, 1, 0) : undefined;
  if (encoding.type !== "integer" || encoding.unknown === undefined) return undefined;
  return equal(offset, encoding.bytes, encoding.unknown);
}

function valueClauses(place: FieldSlot, comparison: Comparison): Clauses {
  const { offset, encoding } = place;
  const { operator, value, negated } = comparison;
  switch (encoding.type) {
    case "string":
    case "chars":
      return textClauses(place, comparison);
    case "boolean":
      return operator === "==" && typeof value === "boolean"
        ? allOf([equal(offset, 1, 0)], negated !== value)
        : ALWAYS;
    case "integer":
    case "enum": {
      if (encoding.type === "integer" && !encoding.format) return numberClauses(offset, encoding, comparison);
      const number = operator === "==" ? numberShownAs(encoding, value) : undefined;
      return number === undefined
        ? ALWAYS
        : numberClauses(offset, encoding, { ...comparison, value: number });
    }
    default:
      return ALWAYS;
  }
}

function comparisonClauses(comparison: Comparison, { fields }: EventSchema): Clauses {
  const { path, operator, value, negated } = comparison;
  const place = PROCESS_FIELDS.get(path) ?? fields.find(({ name }) => `data.${name}` === path);
  if (!place || place.offset > 0xff00) return ALWAYS;
  const isNull = nullTest(place);
  const clauses = valueClauses(place, comparison);
  if (!isNull || (operator === "==" && !negated && value !== null)) return clauses;
  const { encoding } = place;
  if (operator === "==" && value === null && encoding.type === "integer" && !encoding.format) {
    const [min, max] = boundsOf(encoding);
    return Number(min) <= Number(encoding.unknown) && Number(encoding.unknown) <= Number(max)
      ? allOf([isNull], negated)
      : ALWAYS;
  }
  return either(clauses, [[isNull]]);
}

export function clausesOf(condition: FilterCondition, schema: EventSchema): Clauses {
  if (condition.kind === "comparison") return withinLimit(comparisonClauses(condition, schema));
  const parts = condition.parts.map((part) => clausesOf(part, schema));
  return condition.kind === "all" ? withinLimit(parts.flat()) : parts.reduce(either, NEVER);
}
