import { expect, it } from "vitest";
import { traceCommand } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";
import { start } from "../../test/support/programs.ts";
import { sumUnder } from "../../test/support/summaries.ts";

it("finds the CPU time that the selected process measures for each function", async () => {
  const other = start([workload("busy")]);
  const { summaries, stderr } = await traceCommand("profile-cpu", [workload("busy")], ["--top", "0"]);
  await other.exited;
  const [pricing, reporting] = /^\d+ \d+/m.exec(stderr)[0].split(" ").map(Number);
  // Sampling is an estimate. The unselected twin would double it.
  const isNear = (ratio) => ratio > 0.5 && ratio < 1.6;
  expect(sumUnder(summaries, "cpuNs", /^price_orders \[\/.*\/busy\]$/) / pricing).toSatisfy(isNear);
  expect(sumUnder(summaries, "cpuNs", /^write_report /) / reporting).toSatisfy(isNear);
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
