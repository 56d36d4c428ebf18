// Compares trace-malloc with valgrind, with Redis's count of its keys, and with our own workloads' accounts.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { traceAllocations } from "../support/library-workloads.ts";
import { makeCgroup, params, startTrace, traceCommand } from "../support/local-tracing.ts";
import { conda, ROOT, workload } from "../support/paths.ts";
import { start, succeed, temporaryFolder } from "../support/programs.ts";
import { FOLDERS } from "./support/observe.ts";

const COPIES = workload("own-libraries");
const ONCE = { interval: "1h", top: 10_000 };
const rowsOf = ({ summaries }) => summaries.flatMap(({ data }) => data.rows);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

it("follows each function of each allocator, shared or static, to its caller", async () => {
  const names = ["glibc-static", "musl", "musl-static", "je", "je-static", "je_", "_rjem_", "tc", "mi"];
  const { trace, shown, left } = await traceAllocations(names.map((name) => workload(`heap-${name}`)));
  expect(Object.keys(left)).toEqual(expect.arrayContaining(["heap-_rjem_ extended", "heap-mi news"]));
  expect(shown).toEqual(left);
  expect(trace.lost).toBe(0);
});

it("follows mimalloc 3, built so that it replaces no function of the C library", async () => {
  const [path, folder] = [join(temporaryFolder(), "heap-mi3"), `${conda("mimalloc=3.4.1")}/lib`];
  const source = `${ROOT}/test/workloads/libraries/allocations.c`;
  const linking = [`${folder}/libmimalloc.so`, `-Wl,--disable-new-dtags,-rpath,${COPIES},-rpath,${folder}`];
  await succeed([
    "cc",
    "-O2",
    "-fno-builtin",
    "-DWITH_MIMALLOC",
    "-DPREFIX=mi_",
    source,
    ...linking,
    "-o",
    path,
  ]);
  const { shown, left } = await traceAllocations([path]);
  expect(left).toHaveProperty("heap-mi3 extended");
  expect(shown).toEqual(left);
});

it("keeps the blocks of a parent, a child, an exec and a process without its main thread apart", async () => {
  const trace = await traceCommand(
    "trace-malloc",
    [workload("lifetimes")],
    params({ ...ONCE, minBytes: 50_000 }),
  );
  expect(
    rowsOf(trace)
      .map(({ key, count, sums }) => [sums.bytes, count, key.at(-1)[0].split(" ")[0]])
      .sort(),
  ).toEqual([
    [50_001, 1, "before_fork"],
    [50_002, 1, "in_child"],
    [50_003, 1, "before_exec"],
    [50_004, 1, "after_exec"],
    [50_005, 1, "after_main"],
  ]);
});

const TAR = ["/usr/bin/tar", "cf", "out.tar", "-C", ROOT, "gadgets/trace-malloc"];

it.each([
  ["tar", TAR],
  ["cp", ["/usr/bin/cp", "-a", `${ROOT}/gadgets/trace-malloc`, "copy"]],
  ["git", ["/usr/bin/git", "diff", "--no-index", "--quiet", `${ROOT}/docs`, `${ROOT}/docs`]],
  ["nginx", [`${FOLDERS.NGINX}/sbin/nginx`, "-V"]],
  ["gold, which is C++", ["/usr/bin/ld.gold", "-r", "-o", "out.o", `${ROOT}/build/native/attach.o`]],
  ["tar with jemalloc", TAR, "libjemalloc.so.2"],
  ["tar with mimalloc", TAR, "libmimalloc.so.2"],
])("ends with the blocks that valgrind finds in use at the exit of %s", async (_, command, preload = "") => {
  // git keeps a copy of its variables, so both runs get those that Debian's script for valgrind adds.
  const env = {
    PATH: "/usr/bin",
    LD_LIBRARY_PATH: COPIES,
    PWD: "/",
    GLIBCPP_FORCE_NEW: 1,
    GLIBCXX_FORCE_NEW: 1,
  };
  const withVariables = [
    "env",
    "-i",
    ...Object.entries({ ...env, LD_PRELOAD: preload }).map((pair) => pair.join("=")),
  ];
  const valgrind = ["valgrind", "--run-libc-freeres=no", "--run-cxx-freeres=no", "--undef-value-errors=no"];
  const { stderr } = await succeed([...withVariables, ...valgrind, ...command], { cwd: temporaryFolder() });
  const inUse = /in use at exit: (\d+) bytes in (\d+) blocks/
    .exec(stderr.replaceAll(",", ""))
    .slice(1)
    .map(Number);
  expect(inUse[1]).toBeGreaterThan(0);

  // A static env keeps the machine's own C library out of the trace.
  const launch = ["/bin/busybox", ...withVariables, ...command];
  const trace = await traceCommand("trace-malloc", launch, params(ONCE), { cwd: temporaryFolder() });
  const rows = rowsOf(trace);
  expect([sum(rows.map(({ sums }) => sums.bytes)), sum(rows.map(({ count }) => count))]).toEqual(inUse);
  expect(trace.lost).toBe(0);
});

it("shows a block for each large value that Redis, with its own jemalloc, says it holds", async () => {
  const [cgroup, cwd] = [makeCgroup(), temporaryFolder()];
  const flags = ["--port", "0", "--unixsocket", "socket", "--save", ""];
  const server = start([`${FOLDERS.REDIS}/bin/redis-server`, ...flags], {
    cwd,
    env: { LD_LIBRARY_PATH: COPIES },
  });
  await server.until(/Ready to accept/);
  writeFileSync(`${cgroup}/cgroup.procs`, String(server.child.pid));
  const trace = await startTrace("trace-malloc", [
    "--cgroup",
    cgroup,
    ...params({ ...ONCE, minBytes: 500_000 }),
  ]);
  const keys = Array.from({ length: 30 }, (_, index) => `key${index}`);
  const commands = [
    ...keys.map((key) => `SETRANGE ${key} 600000 x`),
    ...keys.slice(0, 20).map((key) => `SETRANGE ${key} 2000000 x`),
    `DEL ${keys.slice(13, 24).join(" ")}`,
    "DBSIZE",
  ];
  const { lines } = await succeed([`${FOLDERS.REDIS}/bin/redis-cli`, "-s", "socket"], {
    cwd,
    input: `${commands.join("\n")}\n`,
  });
  await trace.stop();
  expect(trace.notices.map(({ data }) => data.message)).toContainEqual(
    expect.stringMatching(/redis-server.*link-time optimisation/),
  );
  expect(lines.at(-1)).toBe("19");
  expect(sum(rowsOf(trace).map(({ count }) => count))).toBe(19);
});
