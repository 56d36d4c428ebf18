import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { TypeTable } from "../../probes/types/type-table.ts";
import { traceCommand } from "../support/local-tracing.ts";
import { TRACEGADGET, workload } from "../support/paths.ts";
import { run, start, succeed, temporaryFolder } from "../support/programs.ts";

const tplist = (...args) => succeed([TRACEGADGET, "tplist", "--local", ...args]);
const listed = async (...args) => (await tplist("-o", "json", ...args)).records.map(({ data }) => data);

it("lists a process's probes, with every site, semaphore and argument size", async () => {
  const ticker = start([workload("ticker")]);
  await ticker.ask(`load ${workload("libtick.so")}`);
  const probes = await listed("-p", String(ticker.child.pid), "ticker:*");
  expect(probes.map(({ file }) => file.split("/").at(-1)).sort()).toEqual(["libtick.so", "ticker"]);
  for (const { file, name, sites } of probes) {
    const notes = [
      ...(await succeed(["readelf", "-nW", file])).stdout.matchAll(
        /Location: (\w+),.*Semaphore: (\w+)\s+Arguments: (.*)/g,
      ),
    ];
    const written = (operands) =>
      operands.map(({ signed, size, location }) => `${signed ? "-" : ""}${size}@${location}`).join(" ");
    expect([
      name,
      sites.map(({ address, semaphore, arguments: operands }) => [
        Number(address),
        Number(semaphore),
        written(operands),
      ]),
    ]).toEqual([
      "tick",
      notes.map(([, address, semaphore, operands]) => [Number(address), Number(semaphore), operands]),
    ]);
  }
});

it("names the arguments of HotSpot's probes", async () => {
  const { stdout } = await tplist("-v", "-l", workload("jre/lib/server/libjvm.so"), "hotspot:*gc*");
  expect(stdout).toMatch(
    /hotspot:mem__pool__gc__begin\n +arg1: char \*manager\n[^]*arg6: u64 used\n[^]*site 0x\w+, no semaphore\n +arg1: 8 unsigned bytes at /,
  );
  expect(stdout).not.toContain("thread__start");
});

it.each([workload("jre/lib/server/libjvm.so"), "/usr/bin/python3"])(
  "knows as many arguments as the probes in %s have",
  async (file) => {
    const types = new TypeTable("x64", "");
    const known = (await listed("-l", file)).filter((probe) => probe.arguments.length > 0);
    expect(known.length).toBeGreaterThan(5);
    const counts = (count) => Object.fromEntries(known.map((probe) => [probe.name, count(probe)]));
    expect(counts(({ provider, name }) => types.probeSignatures(provider, name)[0].length)).toEqual(
      counts(({ sites }) => sites[0].arguments.length),
    );
  },
);

it("lists functions by pattern, in a library found by its short name", async () => {
  const functions = await listed("--functions", "-l", "c", "getpw*_r");
  const exported = (await succeed(["nm", "-D", "--defined-only", functions[0].file])).stdout.match(
    /(?<= [TW] )getpw\w*_r\b/g,
  );
  expect(functions.map(({ name }) => name)).toEqual([...new Set(exported)].sort());
});

it("lists kernel tracepoints with their fields", async () => {
  expect((await tplist("-v", "syscalls:sys_enter_read")).lines).toEqual([
    "syscalls:sys_enter_read",
    "    unsigned int fd",
    "    char *buf",
    "    size_t count",
  ]);
  expect((await tplist("sched:*")).lines).toContain("sched:sched_switch");
});

it("says when nothing matches, or the library is not there", async () => {
  expect(await tplist("-l", "c", "nothing:*")).toMatchObject({ stdout: "", stderr: "Nothing matches.\n" });
  expect(await run([TRACEGADGET, "tplist", "--local", "-l", "no-such"])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("no such program or library"),
  });
});

it("loads a user's own gadget that is called tplist, like any other", async () => {
  const folder = `${temporaryFolder()}/tplist`;
  cpSync("build/gadgets/trace-exec", folder, { recursive: true });
  cpSync("gadgets/trace-exec/program.bpf.c", `${folder}/program.bpf.c`);
  const manifest = readFileSync(`${folder}/gadget.yaml`, "utf8");
  writeFileSync(`${folder}/gadget.yaml`, manifest.replace("name: trace-exec", "name: tplist"));
  const { events } = await traceCommand(folder, ["/bin/echo", "-n", ""]);
  expect(events).toMatchObject([{ gadget: "tplist", data: { args: ["/bin/echo", "-n", ""] } }]);
});

it("names the flag that a probe needs, and the functions of a stripped Go program", async () => {
  const probes = await listed("-l", workload("jre/lib/server/libjvm.so"), "hotspot:method__*");
  expect(probes.filter(({ firesOnly }) => firesOnly).map(({ name, firesOnly }) => [name, firesOnly])).toEqual(
    ["method__entry", "method__return"].map((name) => [name, "with the JVM flag -XX:+DTraceMethodProbes"]),
  );
  const functions = await listed("--functions", "-l", workload("go-calls-stripped"), "main.pr*");
  expect(functions.map(({ name }) => name)).toEqual(["main.price"]);
});
