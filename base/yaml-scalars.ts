// What kubectl makes of an unquoted YAML value. Its rules are neither YAML 1.1's nor 1.2's: `yes` is true and 0755 is
// octal, but dates and 1:30 stay text. See resolve.go in go.yaml.in/yaml/v2.

const WORDS = new Map<string, boolean | number | null>(
  (
    [
      [true, "y Y yes Yes YES on On ON true True TRUE"],
      [false, "n N no No NO off Off OFF false False FALSE"],
      [null, "~ null Null NULL"],
      [Number.NaN, ".nan .NaN .NAN"],
      [Number.POSITIVE_INFINITY, ".inf .Inf .INF +.inf +.Inf +.INF"],
      [Number.NEGATIVE_INFINITY, "-.inf -.Inf -.INF"],
    ] as const
  ).flatMap(([value, words]) => words.split(" ").map((word) => [word, value] as const)),
).set("", null);

/** A whole number in Go's syntax, with no more digits than 64 bits can need. */
const INTEGER = /^([-+]?)(0x0*[\da-f]{1,16}|0o?0*[0-7]{1,22}|0b0*[01]{1,64}|0|[1-9]\d{0,19})$/i;
const DECIMAL = /^[-+]?(?:\.\d+|\d+(?:\.\d*)?)(?:e[-+]?\d+)?$/i;
/** After a leading point, an underscore may stand only between two digits. */
const MISPLACED_UNDERSCORE = /(?<!\d)_|_(?!\d)/;

function integerOf(text: string): number | undefined {
  // A binary number may also have its sign after the prefix.
  const [, sign, digits] = INTEGER.exec(text.replace(/^0b(?<sign>[-+])/, "$<sign>0b")) ?? [];
  if (digits === undefined) return undefined;
  const size = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  const largest = sign === "-" ? 2n ** 63n : sign === "+" ? 2n ** 63n - 1n : 2n ** 64n - 1n;
  return size > largest ? undefined : Number(sign === "-" ? -size : size);
}

export function kubectlScalar(text: string): string | number | boolean | null {
  const word = WORDS.get(text);
  if (word !== undefined) return word;
  if (!/^[-+.\d]/.test(text) || (text.startsWith(".") && MISPLACED_UNDERSCORE.test(text))) return text;
  const bare = text.replaceAll("_", "");
  const number = integerOf(bare) ?? (DECIMAL.test(bare) ? Number(bare) : Number.NaN);
  return Number.isFinite(number) ? number : text;
}
