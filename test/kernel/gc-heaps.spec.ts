// The gc view's advice and the heap's gauges, from real JVMs whose heaps hold a known amount.
import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { SeriesTable } from "../../agent/export/series-table.ts";
import { findGadget } from "../../catalogue/catalogue.ts";
import { inCgroup, makeCgroup, startTrace } from "../support/local-tracing.ts";
import { TRACEGADGET } from "../support/paths.ts";
import { eventually, start, succeed, temporaryFolder } from "../support/programs.ts";

const MIB = 2 ** 20;
/** Keeps as many MiB as it is told to. After a line of input it collects for 200 ms, and at least five times. */
const KEEPER = `public class Keeper {
  static byte[][] kept;
  public static void main(String[] args) throws Exception {
    kept = new byte[16 * Integer.parseInt(args[0])][1 << 16];
    System.out.println("ready");
    System.in.read();
    long end = System.nanoTime() + 200_000_000;
    for (int i = 0; i < 5 || System.nanoTime() < end; i++) System.gc();
    System.out.println("collected");
    System.in.read();
  }
}`;

it("sums two JVMs' heaps until one ends, and advises only the full one to grow", async () => {
  const [cgroup, folder] = [makeCgroup(), temporaryFolder()];
  writeFileSync(`${folder}/Keeper.java`, KEEPER);
  await succeed(["javac", `${folder}/Keeper.java`]);
  const [full, roomy] = ["56", "8"].map((mib) =>
    start(inCgroup(cgroup, ["java", "-XX:+UseSerialGC", "-Xmx64m", "-cp", folder, "Keeper", mib])),
  );
  for (const jvm of [full, roomy]) await jvm.until(/ready/);
  const trace = await startTrace("trace-gc", ["--cgroup", cgroup, "--record", `${folder}/gc.rec`]);
  for (const jvm of [full, roomy]) await jvm.ask("");
  const { events } = await trace.stop();

  const table = new SeriesTable(findGadget("trace-gc").manifest, "gc", 100);
  for (const event of events) table.observe(event);
  const gaugeMib = (name) => table.families().find((it) => it.name.endsWith(name)).samples[0].value / MIB;
  // Each JVM also keeps some objects of its own, but less than 2 MiB.
  expect(gaugeMib("heap_after_bytes")).toSatisfy((mib) => mib >= 64 && mib < 68);
  expect(gaugeMib("heap_max_bytes")).toBe(128);
  await full.stop();
  await eventually(() => expect(gaugeMib("heap_after_bytes")).toSatisfy((mib) => mib >= 8 && mib < 10));

  const { lines } = await succeed([TRACEGADGET, "replay", `${folder}/gc.rec`, "-o", "gc"]);
  const advised = (words) => lines.filter((line) => line.includes(words)).map((line) => line.split(":")[0]);
  expect(advised("% full (limit 64.0MiB)")).toEqual([`pid ${full.child.pid}`]);
  expect(advised("came from calls to System.gc()")).toHaveLength(2);
});
