// These tests run the built plugin, with no cluster.
import { appendFileSync, cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { ROOT, TRACEGADGET } from "../test/support/paths.ts";
import { run } from "../test/support/programs.ts";

const plugin = (args, input) =>
  run([TRACEGADGET, ...args.split(" ")], { input, env: { PATH: process.env.PATH, KUBECONFIG: "/absent" } });
const HEAD = "apiVersion: tracegadget.dev/v1alpha1\nkind: TraceGadget\nmetadata: {name: gc}\n";

it.each([
  ["run trace-gx", /unknown gadget "trace-gx"; did you mean "trace-gc"\?/],
  ["run trace-gc --param minDuraton=1ms", /did you mean "minDuration"\?/],
  ["run trace-gc --param language", /not of the form key=value/],
  ["run trace-gc --duration 5", /duration: must be a duration such as 30s/],
  ["run trace-gc -o jsn", /did you mean "json"\?/],
  ["run trace-gc --fields pod,duration", /did you mean "durationNs"\?/],
  ["run trace-gc --local", /needs exactly one target/],
  ["run trace-gc --local --pid 1 --cgroup x", /needs exactly one target/],
  ["run trace-gc --local -l a=b -- true", /-l needs a cluster/],
  ["run trace-gc --local --cgroup /etc", /\/etc is not a cgroup/],
  ["run trace-gc --local --pid 999999999", /no process 999999999/],
  ["run trace-gc --local -- no-such-command", /no-such-command: no such command/],
  ["run trace-gc -- true", /needs --local/],
  ["run trace-gc --host", /--host needs -A/],
  ["run trace-gc deplyment/api", /did you mean "deployment"\?/],
  ["run -f /absent.yaml", /cannot read \/absent\.yaml/],
  ["run", /give either a gadget/],
  ["run trace-gc --flter x", /Did you mean --filter/],
  ["logs gc --since yesterday", /--since: "yesterday" is not a duration/],
  ["run trace-gc --name My_Trace --dry-run=client", /metadata: name: "My_Trace" is not valid/],
  ["run trace-exec -o html", /needs collections or stacks.*trace-exec has none/],
  ["run trace-gc -o folded", /needs a gadget with stacks/],
  ["run trace-gc -o html --fields pod", /--fields does not apply to -o html/],
  ["run trace-gc --detach --record x", /--record needs a stream/],
  ["run trace-gc --record package.json", /package.json exists/],
  ["run capture-packets -o pcapng --dry-run", /-o must be yaml or json/],
  ["run trace-gc --export promethues --dry-run", /did you mean "prometheus"\?/],
  ["run trace-gc --export otlpLogs=http://x --dry-run", /must be a destination's name, not an address/],
  ["replay package.json", /it is not a recording/],
  ["replay /absent", /cannot replay \/absent: ENOENT/],
  ["completion bsh", /did you mean "bash"\?/],
  ["describe trace-opne", /did you mean "trace-open"\?/],
])("`%s` is bad usage", async (args, message) => {
  const { code, stdout, stderr } = await plugin(args);
  expect([code, stdout, stderr]).toEqual([2, "", expect.stringMatching(message)]);
});

it.each([
  [
    `${HEAD}spec: {gadget: trace-gc, selectr: {}}`,
    /spec: unknown field "selectr"; did you mean "selector"\?/,
  ],
  [`${HEAD}spec: {gadget: trace-gc, host: true}`, /unknown field "host"/],
  [`${HEAD}spec: {}`, /spec: set gadget/],
  [HEAD, /spec: is required/],
  ["kind: Pod", /holds 0 TraceGadget resources/],
])("refuses the file %j", async (input, message) => {
  const { code, stderr } = await plugin("run -f - --dry-run", input);
  expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
});

it("prints the resource that flags stand for", async () => {
  const { stdout } = await plugin(
    "run trace-gc api-0 -n shop -c app -l app=api,tier!=db --param language=jvm --duration 10m --dry-run",
  );
  expect(parse(stdout)).toEqual({
    apiVersion: "tracegadget.dev/v1alpha1",
    kind: "TraceGadget",
    metadata: { name: "trace-gc", namespace: "shop" },
    spec: {
      gadget: "trace-gc",
      selector: {
        matchLabels: { app: "api" },
        matchExpressions: [{ key: "tier", operator: "NotIn", values: ["db"] }],
      },
      pods: ["api-0"],
      containers: ["app"],
      params: { language: "jvm" },
      duration: "10m",
    },
  });
});

it("lists and describes gadgets", async () => {
  expect((await plugin("gadgets")).lines.map((line) => line.split(" ")[0])).toEqual([
    "NAME",
    ...readdirSync("gadgets").sort(),
  ]);
  expect((await plugin("describe trace-gc")).stdout).toMatch(
    /language +all\|jvm\|python\|go\|node\|dotnet +all [^]*heapBeforeBytes/,
  );
});

it("fails, with the fix, when no cluster is configured", async () => {
  const { code, stderr } = await plugin("logs gc");
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no cluster is configured; set KUBECONFIG/)]);
});

it.each([
  ["tracegadget rep", "replay"],
  ["tracegadget -n shop run trace-o", "trace-oomkill trace-open"],
  ["tracegadget run trace-gc --param l", "language="],
  ["tracegadget gc --param language=", "all jvm python go node dotnet"],
  ["tracegadget run trace-gc --output=p", "pprof pcapng"],
  ["tracegadget run trace-gc --fields pod,dur", "pod,durationNs"],
  ["tracegadget gadget pu", "push pull"],
  ["tracegadget logs --fo", "--follow"],
  ["tracegadget logs ", ""],
])("bash completes `%s`", async (line, expected) => {
  const script = `source <(tracegadget completion bash); COMP_LINE=$0; COMP_POINT=\${#0}; _tracegadget; echo \${COMPREPLY[*]}`;
  const env = { PATH: `${ROOT}/bin:${process.env.PATH}`, KUBECONFIG: "/absent" };
  const { stdout, stderr } = await run(["bash", "--norc", "-c", script, line], { env });
  expect([stdout.trim(), stderr]).toEqual([expected, ""]);
});

it("needs YAML for a built-in gadget only once its manifest is edited, and then checks it", async () => {
  const root = mkdtempSync(`${tmpdir()}/installation-`);
  onTestFinished(() => rmSync(root, { recursive: true }));
  const install = (path) => cpSync(`${ROOT}/build/${path}`, `${root}/build/${path}`, { recursive: true });
  for (const path of ["plugin.cjs", "plugin-main.cjs", "runtimes", "gadgets/trace-gc"]) install(path);
  const describeGadget = () =>
    run([process.execPath, `${root}/build/plugin.cjs`, "describe", "trace-gc"], {
      env: { NODE_DISABLE_COMPILE_CACHE: "1" },
    });
  expect((await describeGadget()).stdout).toContain("minDuration");
  install("library-yaml.cjs");
  appendFileSync(`${root}/build/gadgets/trace-gc/gadget.yaml`, "stray: true\n");
  expect((await describeGadget()).stderr).toContain('unknown field "stray"');
});
