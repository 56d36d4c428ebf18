import { TraceError } from "../../base/error.ts";
import type { RunFlags } from "../flags.ts";
import { buildRequest } from "../trace-request.ts";

export interface RunArguments {
  gadget: string | undefined;
  target: string | undefined;
  /** What followed `--`. */
  command: string[] | undefined;
}

function refuse(given: Record<string, unknown>, reason: string): void {
  const name = Object.keys(given).find((key) => given[key] !== undefined);
  if (name) throw new TraceError("invalid", `${name} ${reason}`);
}

/** Resolves with the exit code. */
export async function run({ gadget, target, command }: RunArguments, flags: RunFlags): Promise<number> {
  if (flags.local) {
    const { selector, container, allNamespaces, node, detach, dryRun } = flags;
    refuse(
      {
        "a pod": target,
        "-l": selector,
        "-c": container,
        "-A": allNamespaces,
        "--node": node,
        "--detach": detach,
        "--dry-run": dryRun,
      },
      "needs a cluster; with --local the target is -- COMMAND, --cgroup PATH, --pid N or --host",
    );
    const { runLocally } = await import("./run-locally.ts");
    return runLocally((await buildRequest(gadget, flags)).spec, command, flags);
  }
  refuse({ "a command after --": command, "--cgroup": flags.cgroup, "--pid": flags.pid }, "needs --local");
  const request = await buildRequest(gadget, flags);
  await (await import("./run-in-cluster.ts")).runInCluster(request, target, flags);
  return 0;
}
