// Random C expressions, each with a reference evaluator that shares no code with the compiler.
import * as fc from "fast-check";

const type = (name, bits, signed) => ({ name, bits, signed });
const [INT, UINT, LONG, ULONG] = [
  type("int", 32, true),
  type("unsigned", 32, false),
  type("long", 64, true),
  type("u64", 64, false),
];
const TYPES = [
  INT,
  UINT,
  LONG,
  ULONG,
  type("char", 8, true),
  type("u8", 8, false),
  type("short", 16, true),
  type("uint16_t", 16, false),
];

const wrap = ({ bits, signed }, value) => (signed ? BigInt.asIntN(bits, value) : BigInt.asUintN(bits, value));
const promote = (it) => (it.bits < 32 ? INT : it);
const common = (a, b) => [ULONG, LONG, UINT, INT].find((it) => it === promote(a) || it === promote(b));

/** `value` gives null where the kernel must say that it is unreadable. `level` is how tightly the text binds. */
const node = (text, level, resultType, value) => ({ text, level, type: resultType, value });
const within = ({ text, level }, least) => (level < least ? `(${text})` : text);
const then = (value, next) => (value === null ? null : next(value));

export const SIGNATURE = "(long a, unsigned b, short c, u64 d)";
const VARIABLES = [LONG, UINT, TYPES[6], ULONG].map((it, index) =>
  node("abcd"[index], 12, it, (inputs) => wrap(it, inputs[index])),
);
const LITERALS = [
  ...[0n, 1n, 2n, 7n, 31n, 64n, 255n, 2147483647n].map((value) => [String(value), INT, value]),
  ["0x80000000", UINT, 2n ** 31n],
  ["2147483648", LONG, 2n ** 31n],
  ["3u", UINT, 3n],
  ["5L", LONG, 5n],
  ["017", INT, 15n],
  ["'a'", INT, 97n],
  ["0xffffffffffffffff", ULONG, 2n ** 64n - 1n],
].map(([text, it, value]) => node(text, 12, it, () => value));
const SPECIAL = [
  node('($COMM == "calls")', 12, INT, () => 1n),
  node('STRCMP("call", $COMM)', 12, INT, () => 0n),
  node("*(int *)0", 11, INT, () => null),
];

const BINARY = [
  { "||": null },
  { "&&": null },
  { "|": (a, b) => a | b },
  { "^": (a, b) => a ^ b },
  { "&": (a, b) => a & b },
  { "==": (a, b) => a === b, "!=": (a, b) => a !== b },
  { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b },
  { "<<": (a, b) => a << b, ">>": (a, b) => a >> b },
  { "+": (a, b) => a + b, "-": (a, b) => a - b },
  { "*": (a, b) => a * b, "/": (a, b) => (b ? a / b : null), "%": (a, b) => (b ? a % b : null) },
].flatMap((operators, index) =>
  Object.entries(operators).map(([symbol, apply]) => ({ symbol, apply, level: index + 1 })),
);

function binary([{ symbol, apply, level }, left, right]) {
  const text = `${within(left, level)} ${symbol} ${within(right, level + 1)}`;
  if (!apply) {
    const decides = (value) => (value !== 0n) === (symbol === "||");
    return node(text, level, INT, (inputs) =>
      then(left.value(inputs), (a) =>
        decides(a) ? BigInt(a !== 0n) : then(right.value(inputs), (b) => BigInt(b !== 0n)),
      ),
    );
  }
  const isShift = level === 8;
  const working = isShift ? promote(left.type) : common(left.type, right.type);
  const result = level === 6 || level === 7 ? INT : working;
  const second = (b) => (isShift ? b & BigInt(working.bits - 1) : wrap(working, b));
  return node(text, level, result, (inputs) =>
    then(left.value(inputs), (a) =>
      then(right.value(inputs), (b) =>
        then(apply(wrap(working, a), second(b)), (it) => wrap(result, BigInt(it))),
      ),
    ),
  );
}

function prefixed([prefix, operand]) {
  const result = typeof prefix === "object" ? prefix : prefix === "!" ? INT : promote(operand.type);
  const apply = { "-": (a) => -a, "~": (a) => ~a, "!": (a) => BigInt(a === 0n) }[prefix] ?? ((a) => a);
  const text = `${prefix.name ? `(${prefix.name})` : prefix} ${within(operand, 11)}`;
  return node(text, 11, result, (inputs) => then(operand.value(inputs), (a) => wrap(result, apply(a))));
}

function conditional([test, a, b]) {
  const result = common(a.type, b.type);
  return node(`${within(test, 1)} ? ${a.text} : ${b.text}`, 0, result, (inputs) =>
    then(test.value(inputs), (holds) => then((holds ? a : b).value(inputs), (it) => wrap(result, it))),
  );
}

const leaf = fc.oneof(
  { weight: 12, arbitrary: fc.constantFrom(...VARIABLES) },
  { weight: 8, arbitrary: fc.constantFrom(...LITERALS) },
  fc.constantFrom(...SPECIAL),
);

function expression(depth) {
  if (depth === 0) return leaf;
  const inner = fc.oneof(leaf, { weight: 3, arbitrary: expression(depth - 1) });
  return fc.oneof(
    { weight: 6, arbitrary: fc.tuple(fc.constantFrom(...BINARY), inner, inner).map(binary) },
    { weight: 3, arbitrary: fc.tuple(fc.constantFrom("-", "~", "!", ...TYPES), inner).map(prefixed) },
    fc.tuple(inner, inner, inner).map(conditional),
  );
}

const EDGES = [
  0n,
  1n,
  -1n,
  2n,
  63n,
  -32768n,
  2n ** 31n,
  -(2n ** 31n),
  2n ** 32n - 1n,
  2n ** 63n - 1n,
  -(2n ** 63n),
];

/** Probes for `calls four`, the arguments to give it, and the messages that should come, in any order. */
export async function differentialCase(seed, probeCount, file) {
  const input = fc.oneof(
    fc.constantFrom(...EDGES),
    fc.bigInt(-100n, 100n),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  );
  const inputs = await fc.sample(fc.tuple(input, input, input, input), { seed, numRuns: 20 });
  const short = expression(4).filter(({ text }) => text.length <= 200);
  const groups = await fc.sample(fc.array(short, { minLength: 8, maxLength: 8 }), {
    seed,
    numRuns: probeCount,
  });
  const probes = groups.map(
    (group, index) =>
      `${index % 2 ? "r" : "p"}:${file}:four${SIGNATURE} "${index}:${" %lld".repeat(8)}", ${group.map(({ text }) => text).join(", ")}`,
  );
  const shown = (it, values) => then(it.value(values), (value) => BigInt.asIntN(64, value)) ?? "(unreadable)";
  const expected = inputs.flatMap((values) =>
    groups.map((group, index) => `${index}: ${group.map((it) => shown(it, values)).join(" ")}`),
  );
  return { probes, args: ["four", ...inputs.flat().map(String)], expected: expected.sort() };
}
