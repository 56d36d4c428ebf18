// Filters that use every kind of function and macro, mostly with the right types, and events to try them on.
import * as fc from "fast-check";

const quoted = (text) => JSON.stringify(text);
const pick = fc.constantFrom;

export const randomPattern = fc.letrec((tie) => ({
  atom: fc.oneof(
    { maxDepth: 3 },
    pick("a", "b", "ab", ".", "[ab]", "\\w", "\\b", "^", "$", "\\Qa|\\E", "(?i:a)", "()", "[)]"),
    tie("pattern").map((inner) => `(${inner})`),
    tie("pattern").map((inner) => `(?:${inner})\\Q\\E`),
  ),
  pattern: fc
    .array(
      fc.tuple(tie("atom"), pick("", "", "|", "||", "*", "*?", "+", "?", "{9}", "{0,12}", "{3,}", "{40}")),
      {
        minLength: 1,
        maxLength: 4,
      },
    )
    .map((parts) => parts.flat().join("")),
})).pattern;

/** In a form, T stands for text, L a list, N a number, B a condition, P a pattern, and % starts a loop's body. */
const FORMS = {
  T: [
    "T.replace(T, T)",
    'T.replace("a", "aaaaaaaaaa")',
    'T.replace("", T, N)',
    "(T + T)",
    "L.join(T)",
    "L.join()",
    "T.lowerAscii()",
    "T.upperAscii().trim()",
    "T.substring(N)",
    "T.charAt(N)",
    "L[N]",
    "(B ? T : T)",
    "string(bytes(T) + bytes(T))",
    "string(N)",
    "{T: T}[T]",
    '"\\x25s \\x25x \\x25.99f".format([L, T, 1e308])',
    '"\\x25s".format([data])',
    "T.format(L)",
  ],
  L: [
    "T.split(T)",
    'T.split("")',
    "(L + L)",
    "[T, T]",
    "[L, L]",
    "dyn(L)",
    "L.map(x, %T)",
    "L.map(x, %L)",
    "L.filter(x, %B)",
    "L.map(x, %B, T)",
  ],
  N: [
    "size(T)",
    "L.size()",
    "T.indexOf(T)",
    "T.lastIndexOf(T)",
    "int(T)",
    "(N * N - N)",
    'timestamp(time).getHours("cet")',
    "int(duration(T))",
  ],
  B: [
    "T == T",
    "L == L",
    "{1: L} != {1: L}",
    "T < T",
    "N > N",
    "T in L",
    "L in L",
    "T.contains(T)",
    "T.endsWith(T)",
    "T.matches(P)",
    "T.matches(P)",
    "(B || B)",
    "(B && B)",
    "!(B)",
    "L.exists(x, %B)",
    "L.all(x, %B)",
    "L.exists_one(x, %B)",
    "data.exists(x, %data[x] == T)",
  ],
};
const LEAVES = {
  T: ["data.path", "data.message", "proc.comm", '""', '"a"', '"aab"'],
  L: ["data.args", "data.env", '["a", "bb"]'],
  N: ["0", "1", "-1", "1000000", "proc.pid"],
  B: ["true", "false", "has(data.path)"],
};

/** `draw` is fast-check's generator of further values. */
function expression(draw, type, depth, inLoop) {
  if (type === "P") return quoted(draw(() => randomPattern));
  if (depth <= 0)
    return draw(pick, ...LEAVES[type], ...(inLoop && "TL".includes(type) ? Array(4).fill("x") : []));
  const form = draw(pick, ...FORMS[type].filter((it) => !inLoop || !it.includes("%")));
  const bodyAt = form.includes("%") ? form.indexOf("%") : form.length;
  return form.replace(/%|\b[TLNBP]\b/g, (part, at) =>
    part === "%" ? "" : expression(draw, part, depth - draw(pick, 1, 1, 2), inLoop || at > bodyAt),
  );
}

export const randomFilter = fc.gen().map((draw) => expression(draw, "B", 4, false));

/** Text of exactly this length, which repeats itself or does not. */
const textOf = (length) =>
  pick("a", "ab", "1", " ", "é", "random").map((unit) => {
    let state = 1;
    const next = () => "ab"[((state = (state * 48_271) % 2_147_483_647) >> 8) & 1];
    return unit === "random" ? Array.from({ length }, next).join("") : unit.repeat(length).slice(0, length);
  });
const anyText = (largest) => pick(largest, largest, 0, 100).chain(textOf);
/** As the kernel holds them, each item takes a byte more than its text. */
const anyList = (bytes) =>
  fc
    .tuple(pick(bytes, bytes, 40), pick(0, 1, 30, bytes))
    .chain(([total, length]) =>
      textOf(Math.min(length, total - 1)).map((item) =>
        Array(Math.floor(total / (item.length + 1))).fill(item),
      ),
    );

export const randomData = fc.record({
  path: anyText(4095),
  message: anyText(66_000),
  args: anyList(48 * 1024),
  env: anyList(16 * 1024),
});
