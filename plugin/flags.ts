import type { Command } from "commander";
import { TraceError } from "../base/error.ts";
import { parseDurationMs } from "../base/quantities.ts";
import { quote } from "../base/suggest.ts";
import type { ConnectionFlags } from "../kube/kubeconfig.ts";

export interface OutputFlags {
  output?: string;
  fields?: string;
}

export interface RunFlags extends ConnectionFlags, OutputFlags {
  filename?: string;
  selector?: string;
  container?: string[];
  allNamespaces?: boolean;
  node?: string;
  param?: string[];
  filter?: string;
  duration?: string;
  bufferSize?: string;
  name?: string;
  detach?: boolean;
  dryRun?: boolean;
  local?: boolean;
  cgroup?: string;
  pid?: string;
  host?: boolean;
}

export interface LogsFlags extends ConnectionFlags, OutputFlags {
  follow?: boolean;
  since?: string;
}

export interface DoctorFlags extends ConnectionFlags {
  local?: boolean;
  startAgents?: boolean;
  output?: string;
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function durationFlagMs(flag: string, text: string): number {
  const durationMs = parseDurationMs(text);
  if (durationMs === undefined) {
    throw new TraceError(
      "invalid",
      `${flag}: ${quote(text)} is not a duration; give a unit, as in 30s or 5m`,
    );
  }
  return durationMs;
}

export function addOutputFlags(command: Command): Command {
  return command
    .option("-o, --output <format>", "table (the default), wide, json or yaml")
    .option("--fields <list>", "show only these fields, such as pod,durationNs; `describe` lists them");
}

export function addConnectionFlags(command: Command): void {
  command
    .option("-n, --namespace <name>", "the namespace")
    .option("--kubeconfig <file>", "the kubeconfig file")
    .option("--context <name>", "the kubeconfig context")
    .option("--cluster <name>", "the kubeconfig cluster")
    .option("--user <name>", "the kubeconfig user")
    .option("-s, --server <url>", "the API server")
    .option("--token <token>", "a bearer token")
    .option("--as <user>", "act as this user")
    .option("--as-group <group>", "act in this group; repeatable", collect)
    .option("--as-uid <uid>", "act with this UID")
    .option("--certificate-authority <file>", "the API server's certificate authority")
    .option("--client-certificate <file>", "a client certificate")
    .option("--client-key <file>", "its key")
    .option("--tls-server-name <name>", "the name to expect in the API server's certificate")
    .option("--insecure-skip-tls-verify", "do not check the API server's certificate")
    .option("--request-timeout <time>", "give up on one request after this long (15s)");
}
