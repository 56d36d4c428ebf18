import { TraceError } from "../../base/error.ts";
import type { TraceSpec } from "../../crds/spec.ts";
import type { RunFlags } from "../request/flags.ts";
import { buildRequest } from "../request/trace-request.ts";

/** The arguments, other than flags, that say what to trace. */
export interface TargetArguments {
  /** A pod's name, or KIND/NAME such as deploy/api. */
  target: string | undefined;
  /** The words after `--`, which are a command to start and trace. */
  command: string[] | undefined;
}

function refuse(given: Record<string, unknown>, explanation: string): void {
  const name = Object.keys(given).find((key) => given[key] !== undefined);
  if (name) throw new TraceError("invalid", `${name} ${explanation}`);
}

/**
 * Runs a trace in the cluster or on this machine. `program` is undefined if a `-f` file says what to run. Resolves
 * with the exit code.
 */
export async function run(
  program: TraceSpec | undefined,
  { target, command }: TargetArguments,
  flags: RunFlags,
): Promise<number> {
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
    const { runLocally } = await import("../session/run-locally.ts");
    return runLocally((await buildRequest(program, flags)).spec, command, flags);
  }
  refuse({ "a command after --": command, "--cgroup": flags.cgroup, "--pid": flags.pid }, "needs --local");
  refuse(
    { "--key": flags.key, "--allow-unsigned": flags.allowUnsigned, "--plain-http": flags.plainHttp },
    "needs --local; on a cluster the chart's packages values decide",
  );
  if (flags.detach || flags.dryRun)
    refuse({ "--record": flags.record }, "needs a stream; use it with `logs`");
  const request = await buildRequest(program, flags);
  await (await import("../session/run-in-cluster.ts")).runInCluster(request, target, flags);
  return 0;
}
