// Runs a kubeconfig's credential plugin. client-node's own support hides a plugin's prompts and does not tell
// it about the cluster.
// https://kubernetes.io/docs/reference/access-authn-authz/authentication/#client-go-credential-plugins
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { isSystemError } from "../base/error.ts";
import { Serial } from "../base/serial.ts";
import type { ClusterEntry, ExecEntry } from "./kubeconfig.ts";

export interface Credentials {
  token?: string;
  clientCertificateData?: string;
  clientKeyData?: string;
  expirationTimestamp?: string;
}

async function runPlugin(exec: ExecEntry, cluster: ClusterEntry): Promise<Credentials> {
  const { command = "", args, env, apiVersion, interactiveMode, provideClusterInfo, installHint } = exec;
  const interactive = interactiveMode !== "Never" && process.stdin.isTTY === true;
  if (interactiveMode === "Always" && !interactive) throw new Error(`${command} needs a terminal on stdin`);
  const info = {
    kind: "ExecCredential",
    apiVersion,
    spec: { interactive, ...(provideClusterInfo && { cluster }) },
  };
  const child = spawn(command, args ?? [], {
    stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
    env: {
      ...process.env,
      ...Object.fromEntries((env ?? []).map(({ name, value }) => [name, value])),
      KUBERNETES_EXEC_INFO: JSON.stringify(info),
    },
  });
  const [printed, [code]] = await Promise.all([
    text(child.stdout),
    once(child, "close") as Promise<[number | null]>,
  ]).catch((error: unknown) => {
    throw isSystemError(error, "ENOENT")
      ? new Error(`${command} is not installed. ${installHint ?? ""}`.trim())
      : error;
  });
  if (code !== 0) throw new Error(`${command} failed with exit code ${code}`);
  let status: Credentials | undefined;
  try {
    ({ status } = JSON.parse(printed) as { status?: Credentials });
  } catch {
    // The parser's message would quote what may be a secret.
  }
  if (!status?.token && !status?.clientKeyData)
    throw new Error(`${command} printed no ExecCredential with a token or a key`);
  return status;
}

/** Runs the plugin at the first call, and again once what it gave has expired. */
export function execCredentials(exec: ExecEntry, cluster: ClusterEntry): () => Promise<Credentials> {
  const turns = new Serial();
  let current: Credentials | undefined;
  return () =>
    turns.run(async () => {
      if (!current || Date.parse(current.expirationTimestamp ?? "") <= Date.now())
        current = await runPlugin(exec, cluster);
      return current;
    });
}
