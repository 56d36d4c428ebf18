// A container chooses how many files it has and how large their tables are.
import { copyFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { ownFileAccess } from "../../agent/files/shared-by-trace.ts";
import { readPerfMap } from "../../agent/runtimes/perf-map.ts";
import { FakeNode } from "../support/container-node.ts";
import { probeCommand } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";

/** A program that calls the first and the last of this many functions. */
async function programWith(functions) {
  const path = `${temporaryFolder()}/many`;
  const bodies = Array.from(
    { length: functions },
    (_, n) => `.type f${n}, %function\nf${n}: ret\n.size f${n}, . - f${n}`,
  );
  const source = `asm(${JSON.stringify(`.text\n${bodies.join("\n")}`)}); void f0(void), f${functions - 1}(void);
    int getchar(void), puts(const char *), fflush(void *);
    int main(int count, char **words) { f0(); f${functions - 1}(); if (count > 1) puts("ready"), fflush(0), getchar(); }`;
  await succeed(["gcc", "-x", "c", "-", "-o", path], { input: source });
  return path;
}

it("probes 256 files, and says so of the next", async () => {
  const [node, folder] = [new FakeNode(), temporaryFolder()];
  for (let n = 0; n < 257; n++) copyFileSync(workload("libtick.so"), `${folder}/libmany-${n}.so`);
  const script = `import ctypes\nkept = [ctypes.CDLL(f"${folder}/libmany-{n}.so") for n in range(257)]\nprint("ready"); input()`;
  await node.run("hoarder", ["/usr/bin/python3", "-u", "-c", script]).until(/ready/);
  const { dataOf } = await node.trace({
    gadget: "test-calls",
    params: { file: "libmany-*.so", function: "absent" },
  });
  expect(dataOf("notice", "hoarder").filter(({ reason }) => reason === "AttachFailed")).toEqual([
    { reason: "AttachFailed", message: expect.stringMatching(/already probes 256 files/) },
  ]);
});

it("lists 10,000 entries, and says that there are more", async () => {
  const node = new FakeNode();
  await node.run("many", [await programWith(10_100), "wait"]).until(/ready/);
  const { records } = await node.trace({
    gadget: "tplist",
    params: { library: "many", kind: "functions", pattern: "f*" },
  });
  await eventually(() =>
    expect(records.at(-1).data).toEqual({
      reason: "Gap",
      message: expect.stringMatching(/only 10000 entries/),
    }),
  );
  expect(records.filter(({ type }) => type === "listing")).toHaveLength(10_000);
});

it("names frames in a file with 200,000 functions, from the first to the last", async () => {
  const { events } = await probeCommand(
    "trace",
    ["-U", "p:many:f0", "p:many:f200099"],
    [await programWith(200_100)],
  );
  expect(events.map(({ data }) => data.userStack[0])).toEqual([
    expect.stringMatching(/^f0\+0x0 /),
    expect.stringMatching(/^f200099\+0x0 /),
  ]);
});

it("reads only the last 4 MiB of a perf map", async () => {
  const { child } = start(["sleep", "600"]);
  const path = `/tmp/perf-${child.pid}.map`;
  onTestFinished(() => rmSync(path));
  const line = (n) => `${n.toString(16).padStart(8, "0")} 1 ${String(n).padEnd(1012)}\n`;
  writeFileSync(path, Array.from({ length: 5000 }, (_, n) => line(n)).join(""));
  // The first line that is read may be cut, and so is left out.
  expect((await readPerfMap(child.pid, ownFileAccess())).map(({ start: address }) => address)).toEqual(
    Array.from({ length: 4095 }, (_, n) => 4999 - n),
  );
});

it("reads no section over 64 MiB", async () => {
  const [path, section] = [`${temporaryFolder()}/large`, `${temporaryFolder()}/section`];
  writeFileSync(section, Buffer.alloc(64 * 1024 * 1024 + 4));
  await succeed(["objcopy", "--add-section", `.note.stapsdt=${section}`, "/bin/true", path]);
  const { notices } = await probeCommand("trace", ["u:large:tick"], [path]);
  expect(notices.at(-1).data).toEqual({
    reason: "Unsupported",
    message: expect.stringMatching(/larger than 64 MiB/),
  });
});

it("says why a script's library cannot be looked for, and not that the container lacks it", async () => {
  const [node, path] = [new FakeNode(), `${temporaryFolder()}/${"x".repeat(250)}`];
  const script = `import ctypes, os
libc = ctypes.CDLL(None); file = os.open("${path}", os.O_CREAT)
for _ in range(5000): libc.mmap(None, 4096, 5, 2, file, 0)
print("ready"); input()`;
  await node.run("hoarder", ["/usr/bin/python3", "-uc", script]).until(/ready/);
  const trace = await node.trace({ bpftrace: "uprobe:libc:getpid { @calls = count(); }" });
  expect(trace.problems()).toEqual({
    hoarder: expect.stringMatching(/^Unsupported: cannot look for libc: .*longer than 1 MiB/),
  });
});
