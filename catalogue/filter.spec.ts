import { celEnv } from "@bufbuild/cel";
import { strings } from "@bufbuild/cel/ext";
import { expect, it } from "vitest";
import { compileFilter } from "./filter.ts";
import { MAX_STEPS } from "./filter-cost/meter.ts";
import { RULES } from "./filter-cost/rules.ts";

const DATA = {
  args: ["curl", "--token=ABC", "-v", "https://example.test/a/b"],
  env: ["HOME=/root", "LANG=C"],
  path: "/proc/7/Status",
  cwd: "/proc",
  flags: ["O_RDONLY"],
  message: "GET <a> & SELECT 1 from 10.0.0.1",
  bytes: 1536,
};
const FIELDS = Object.fromEntries(Object.keys(DATA).map((name) => [name, {}]));
const eventWith = (data = {}) => ({
  type: "event",
  time: "2026-07-01T10:00:00.000000000Z",
  gadget: "test",
  k8s: { namespace: "shop", podName: "api-0", owner: { kind: "Deployment", name: "api" } },
  proc: { pid: 7, tid: 7, comm: "curl", uid: 0 },
  data: { ...DATA, ...data },
});
const judge = (source, data) => compileFilter(source, FIELDS).judge(eventWith(data));
const tenfold = (times) => '.replace("a","aaaaaaaaaa")'.repeat(times);
const words = (count) => Array.from({ length: count }, (_, index) => `word${index}`);
const SCRIPTS = "Greek Han Latin Arabic Thai Hebrew Hangul Cyrillic Tamil".split(" ");

it.each([
  'data.path.replace("/", "_").replace("Status", "stat") == "_proc_7_stat"',
  `data.message.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;").contains("&lt;a")`,
  'data.path.replace(data.cwd, "").replace(k8s.podName, "<pod>") == "/7/Status"',
  'data.path.split("/")[1] == "proc" && data.path.split("/").exists(part, part == string(proc.pid))',
  'data.message.split(" ").exists(word, word.lowerAscii() in ["select", "insert"])',
  'data.args.exists(arg, arg.lowerAscii().matches("^--(token|password|secret)=[a-z0-9]{3,64}$"))',
  'data.args.exists(arg, arg.split("=")[0].replace("-", "").trim() == "token")',
  "data.args.all(arg, !data.path.contains(arg) && arg != data.cwd && size(data.args) > 1)",
  '!data.args.exists(arg, arg.matches("[A-Za-z0-9+/]{200,}") || arg.matches("^" + k8s.podName))',
  'data.args.filter(arg, arg.startsWith("-")).map(arg, arg.upperAscii()).exists_one(arg, arg == "-V")',
  'data.args.map(arg, arg.size() < 3, arg + "!") + data.env == ["-v!", "HOME=/root", "LANG=C"]',
  'data.args.join(" ").matches("curl .*https?://") && "LANG=C" in data.env',
  'data.flags.exists(flag, flag + data.path.lowerAscii() != "")',
  'data["path"].contains(data["cwd"]) && !data.args[0].contains(data.args[1])',
  'data.path.matches("^/proc/" + string(proc.pid) + "/")',
  '["^/etc", "^/proc/[0-9]{1,7}/"].exists(pattern, data.path.matches(pattern))',
  String.raw`data.message.matches(r"(?i)\b(select|insert)\b.* (\d{1,3}\.){3}\d{1,3}$")`,
  String.raw`!data.message.matches(r"^.{1000,}$") && !data.path.matches(r"(?i)[а-я]|\p{Han}")`,
  `!data.message.matches("${words(220).join("|")}")`,
  `!data.args.exists(arg, arg in ${JSON.stringify(words(150))})`,
  words(60)
    .map((word) => `proc.comm != "${word}"`)
    .join(" && "),
  '"%s/%s: %.1f%% %d".format([k8s.namespace, k8s.podName, double(data.bytes) / 1024.0, 2]) == "shop/api-0: 1.5% 2"',
  'timestamp(time).getHours("Europe/Paris") == 12 && timestamp(time).getMinutes("Asia/Kolkata") == 30',
  'timestamp(time).getHours("America/St_Johns") == 7 && timestamp(time).getHours("UTC") == 10',
  'timestamp(time) - timestamp("2026-07-01T09:00:00Z") > duration("59m")',
  '{"curl": 1, "wget": 2}[proc.comm] == 1 && {proc.comm: true}.curl',
  `data.path != "${"(".repeat(99)}" && data.path != r'\\' // ${"[".repeat(99)}\n`,
  // The examples of CEL's string extension, where the library's own replace() is wrong.
  '"hello hello".replace("he", "we", -1) == "wello wello" && "hello hello".replace("he", "we", 1) == "wello hello"',
  '"hello".replace("he", "we", 0) == "hello" && "hello".replace("", "_") == "_h_e_l_l_o_"',
  '"a".replace("", "b", 9223372036854775807) == "bab"',
])("accepts %s", (source) => {
  expect(judge(source).keeps).toBe(true);
});

it.each([
  [
    `proc.pid > 1 && "a"${tenfold(7)}.size() > 0`,
    /^filter: `"a"\.replace\(.*"\)` is too costly: .*small event; build less/,
  ],
  [`"a"${tenfold(6)}.size() > 0`, /too costly/],
  [`data.path${tenfold(70)} == ""`, /too costly/],
  [`"aaaaaaaaaa"${'.split("").join("aaaaaaaaaa")'.repeat(6)} == ""`, /too costly/],
  [`${'"%x".format(['.repeat(12)}"a"${"])".repeat(12)} == ""`, /too costly/],
  [`["a"]${".map(x, x + x + x + x)".repeat(20)} == []`, /too costly/],
  [`[1]${".map(x, [x, x, x, x])".repeat(20)} == []`, /too costly/],
  [
    'data.message.replace("", data.message) == ""',
    /`data.message.replace\("", data.message\)` is .*largest event/,
  ],
  [
    "true && data.args.exists(a, a in data.env)",
    /`data.args.exists\(a, a in data.env\)` is .*out of the loop/,
  ],
  ["data.args.map(a, data.args) == []", /too costly/],
  [`data.path.matches("(${"a?".repeat(50)}){1000}")`, /`data.path.matches\(.*shorter pattern/],
  [String.raw`data.path.matches(r"(?i)[\x{100}-\x{1e900}]")`, /too costly/],
  [`data.path.matches(r"${SCRIPTS.map((name) => `\\p{${name}}`).join("")}")`, /more than 8 Unicode classes/],
  ["[1,".repeat(600), /nest more than 32 deep/],
  [`r"\\" + ${'(")" + '.repeat(200)}`, /nest more than 32 deep/],
  [`${"1+".repeat(1000)}1 > 0`, /chains more than 250/],
  [`${"true && ".repeat(300)}true`, /longer than 2048/],
  ["google.protobuf.Duration{seconds: 1} == null", /cannot build a google.protobuf.Duration/],
  ["_private(1)", /unknown function "_private"/],
])("refuses %s", (source, message) => {
  expect(() => compileFilter(source, FIELDS)).toThrow(message);
});

it("has a cost for each of the library's functions that a filter can call", () => {
  const names = new Set(Array.from(celEnv({ funcs: strings }).funcs, ({ name }) => name));
  expect([...names].filter((name) => !RULES.has(name))).toEqual(["strings.quote"]);
});

it.each([
  [
    "a loop, though || has an answer",
    'data.args.exists(a, a == "b") || true',
    { args: Array(49_152).fill("") },
  ],
  ["text that grows", `data.path${tenfold(3)} == ""`, { path: "a".repeat(4095) }],
  [
    "a field that is larger than was assumed",
    "data.path.contains(data.cwd)",
    { path: "a".repeat(1e6), cwd: "a".repeat(999) },
  ],
  ["a computed pattern that is huge", "data.path.matches(data.cwd)", { cwd: `(${"a?".repeat(500)}){1000}` }],
  ["computed Unicode classes", 'data.args.exists(a, "1".matches(r"\\p{" + a + "}"))', { args: SCRIPTS }],
  [
    "computed time zones",
    "data.args.exists(a, timestamp(0).getHours(a) < 0)",
    { args: Intl.supportedValuesOf("timeZone") },
  ],
])("stops %s", (_, source, data) => {
  const { keeps, steps, wasStopped } = judge(source, data);
  expect([keeps, wasStopped]).toEqual([expect.any(Error), true]);
  expect(steps).toBeLessThanOrEqual(MAX_STEPS);
});

it("judges a command line of the full 48 KiB, and builds a list of as many items", () => {
  const args = Array.from({ length: 6144 }, (_, index) => `-a${10_000 + index}`);
  const source = 'data.args.filter(a, a.lowerAscii().matches("^-a[0-9]+$")).join().endsWith("-a16143")';
  expect(judge(source, { args }).keeps).toBe(true);
});

it("cuts an error that quotes a long value", () => {
  expect(judge("bool(data.path)", { path: "a".repeat(4000) }).keeps.message).toHaveLength(201);
});
