// These functions add the flags that several commands share.
import { type Command, Option } from "commander";
import { OUTPUT_FORMATS } from "../request/output-formats.ts";

/** Stands for `--dry-run=server`. An optional value for `--dry-run` would swallow the argument after the flag. */
export const DRY_RUN_ON_SERVER = "--dry-run-on-server";

export const TARGET_HELP = "a pod, or KIND/NAME such as deploy/api; by default every pod in the namespace";

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function addRecordFlag(command: Command): Command {
  return command.option("--record <file>", "also save the stream, for `replay`");
}

export function addOutputFlags(command: Command): Command {
  return addRecordFlag(addFormatFlags(command));
}

export function addFormatFlags(command: Command): Command {
  return command
    .option("-o, --output <format>", `${OUTPUT_FORMATS.join(", ")}; by default table`)
    .option("--fields <list>", "show only these fields, such as pod,durationNs; `describe` lists them");
}

/** Adds the flags of every command that starts a trace. bcc's commands define their own, with bcc's short forms. */
export function addLimitFlags(command: Command): Command {
  return command
    .option("--duration <time>", "stop after this long, such as 30s")
    .option("--pid <pid>", "with --local: trace this process and its descendants");
}

export function addUprobeFlags(command: Command): Command {
  return command
    .option(
      "--unsafe",
      "allow return probes that can crash the program; needs --cluster-scope, -A or --local",
    )
    .addOption(
      new Option(
        "--probe-placement <where>",
        "probe whole files, which misses no new process, or single processes, which slows no other; by default, auto",
      ).choices(["auto", "file", "process"]),
    );
}

export function addExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((line) => `  ${line}`).join("\n")}`);
}

type FlagList = [flags: string, description: string, repeatable?: "repeatable"][];

interface FlagStyle {
  /** The short flags that the command uses for something else. The shared flags then get only their long form. */
  takenShortFlags?: string[];
  hidden?: boolean;
}

function addGroup(
  command: Command,
  heading: string,
  list: FlagList,
  { takenShortFlags = [], hidden }: FlagStyle,
): void {
  for (const [flags, description, repeatable] of list) {
    const option = new Option(
      takenShortFlags.includes(flags.slice(0, 2)) ? flags.slice(4) : flags,
      description,
    );
    command.addOption(
      (repeatable ? option.argParser(collect) : option).helpGroup(heading).hideHelp(hidden ?? false),
    );
  }
}

const TARGET_FLAGS: FlagList = [
  ["-l, --selector <labels>", "select pods by label, such as app=api"],
  ["-c, --container <name>", "only this container; repeatable", "repeatable"],
  ["-A, --all-namespaces", "pods in every namespace, with a ClusterTraceGadget"],
  ["--cluster-scope", "use a ClusterTraceGadget, which may probe the kernel, for this namespace's pods"],
  ["--node <name>", "only the node with this kubernetes.io/hostname label"],
  ["--name <name>", "name the trace"],
  ["--detach", "leave the trace running and exit; read it with `logs`"],
  ["--dry-run", "print the resource instead of creating it; =server has the cluster check it first"],
  ["--local", "this machine, with no cluster: -- COMMAND, --cgroup, --pid or --host"],
  ["--cgroup <path>", "with --local: this cgroup and those below it"],
  ["--host", "the whole machine (--local), or also the nodes' own processes (-A)"],
];

const CONNECTION_FLAGS: FlagList = [
  ["-n, --namespace <name>", "the namespace"],
  ["--kubeconfig <file>", "the kubeconfig file"],
  ["--context <name>", "the kubeconfig context"],
  ["--cluster <name>", "the kubeconfig cluster"],
  ["--user <name>", "the kubeconfig user"],
  ["-s, --server <url>", "the API server"],
  ["--proxy-url <url>", "an http, https or socks5 proxy on the way to it"],
  ["--token <token>", "a bearer token"],
  ["--as <user>", "act as this user"],
  ["--as-group <group>", "act in this group; repeatable", "repeatable"],
  ["--as-uid <uid>", "act with this UID"],
  ["--as-user-extra <key=value>", "act with this extra attribute; repeatable", "repeatable"],
  ["--certificate-authority <file>", "the API server's certificate authority"],
  ["--client-certificate <file>", "a client certificate"],
  ["--client-key <file>", "its key"],
  ["--tls-server-name <name>", "the name to expect in the API server's certificate"],
  ["--insecure-skip-tls-verify", "do not check the API server's certificate"],
  ["--request-timeout <time>", "give up on one request after this long (15s)"],
];

/** kubectl has these too, so they turn up in people's aliases, but few need them here. */
const RARE_CONNECTION_FLAGS: FlagList = [
  ["--username <name>", "a name for basic authentication"],
  ["--password <password>", "its password"],
  ["--cache-dir <folder>", "ignored, as the plugin caches nothing"],
  ["--disable-compression", "the plugin never asks for compression"],
];

export function addTargetFlags(command: Command, style: FlagStyle = {}): void {
  addGroup(command, "Where:", TARGET_FLAGS, style);
  command.addOption(new Option(DRY_RUN_ON_SERVER).hideHelp().implies({ dryRun: true }));
}

export function addConnectionFlags(command: Command, style: FlagStyle = {}): void {
  addGroup(command, "Connection, as in kubectl:", CONNECTION_FLAGS, style);
  addGroup(command, "Connection, as in kubectl:", RARE_CONNECTION_FLAGS, { hidden: true });
}
