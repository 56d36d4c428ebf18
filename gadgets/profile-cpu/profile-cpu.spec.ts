import { symlinkSync } from "node:fs";
import { expect, it } from "vitest";
import { traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start, temporaryFolder } from "../../test/support/programs.ts";
import { sumUnder } from "../../test/support/summaries.ts";

it("finds the CPU time that the selected process measures for each function, and none of its twin's", async () => {
  const twinPath = `${temporaryFolder()}/twin`;
  symlinkSync(workload("busy"), twinPath);
  const twin = start([twinPath]);
  const { summaries, stderr } = await traceCommand("profile-cpu", [workload("busy")], ["--top", "0"]);
  await twin.exited;
  const threads = summaries.flatMap(({ data }) => data.rows).map(({ key }) => key.at(-2));
  expect(threads).toContain("busy");
  expect(threads).not.toContain("twin");

  const measured = JSON.parse(/^\{.*\}$/m.exec(stderr)[0]);
  for (const name of ["price_orders", "write_report"]) {
    const sampledNs = sumUnder(summaries, "cpuNs", new RegExp(`^${name} \\[/.*/busy\\]$`));
    // Sampling is an estimate, and goes on while a hypervisor has the CPU, which the CPU clock does not.
    expect(sampledNs / measured[name].ranNs).toBeGreaterThan(0.5);
    expect(sampledNs / measured[name].heldNs).toBeLessThan(1.6);
  }
});

it("names compiled code from the perf map in the process's own namespaces", async () => {
  const script = `function priceOrders() { let sum = 0; for (let n = 0; n < 1e6; n++) sum += n % 7; return sum; }
    while (process.cpuUsage().user < 2e6) priceOrders();`;
  const command = [
    ..."unshare --pid --fork --mount sh -c".split(" "),
    // Node may itself lie under /tmp.
    'exec 9<"$0"; /bin/busybox mount -t tmpfs none /tmp && cd /tmp && exec /proc/self/fd/9 "$@"',
    process.execPath,
    "--perf-basic-prof",
    "-e",
    script,
  ];
  const { summaries } = await traceCommand("profile-cpu", command, ["--top", "0"]);
  expect(sumUnder(summaries, "cpuNs", /priceOrders.* \[jit\]$/)).toBeGreaterThan(0);
});
