// Runs a kubeconfig's credential plugin. client-node's own support hides a plugin's prompts and does not tell
// it about the cluster.
// https://kubernetes.io/docs/reference/access-authn-authz/authentication/#client-go-credential-plugins
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as z from "zod";
import { isSystemError } from "../base/error.ts";
import { Serial } from "../base/serial.ts";
import { MAX_YAML_BYTES, parseLenientYaml } from "../base/yaml-input.ts";
import { type ClusterEntry, type ExecEntry, inlineOrFile } from "./kubeconfig-file.ts";
import { bytesAtMost } from "./responses.ts";

/** A person may have to find a phone and a browser. */
const LOGIN_MINUTES = 10;
/** The cluster's extension of this name is meant for the plugin. */
const PLUGIN_EXTENSION = "client.authentication.k8s.io/exec";

export interface Credentials {
  /** The value of the Authorization header. */
  authorization?: string;
  cert?: string;
  key?: string;
}

/** Gives the current credentials. If they are the `refused` ones, it first tries to get others. */
export type Login = (refused?: Credentials) => Promise<Credentials>;

const text = z.string().nullish();
const execCredential = z.object({
  status: z.object({
    token: text,
    clientCertificateData: text,
    clientKeyData: text,
    expirationTimestamp: text,
  }),
});

/** The `Cluster` of client-go's pkg/apis/clientauthentication/v1/types.go, which leaves out empty members. */
function clusterInfo(cluster: ClusterEntry): object {
  const authority = inlineOrFile(cluster["certificate-authority-data"], cluster["certificate-authority"]);
  return {
    server: cluster.server,
    "tls-server-name": cluster["tls-server-name"] || undefined,
    "insecure-skip-tls-verify": cluster["insecure-skip-tls-verify"] || undefined,
    "certificate-authority-data": authority?.toString("base64"),
    "proxy-url": cluster["proxy-url"] || undefined,
    "disable-compression": cluster["disable-compression"] || undefined,
    config: cluster.extensions?.find((it) => it?.name === PLUGIN_EXTENSION)?.extension ?? null,
  };
}

async function outputOf(exec: ExecEntry, cluster: ClusterEntry): Promise<Buffer> {
  const { command, args, env, apiVersion, interactiveMode, provideClusterInfo, installHint } = exec;
  const interactive = interactiveMode !== "Never" && process.stdin.isTTY === true;
  if (interactiveMode === "Always" && !interactive) throw new Error(`${command} needs a terminal on stdin`);
  const info = {
    kind: "ExecCredential",
    apiVersion,
    spec: { interactive, ...(provideClusterInfo && { cluster: clusterInfo(cluster) }) },
  };
  const child = spawn(command, args ?? [], {
    stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
    env: {
      ...process.env,
      ...Object.fromEntries((env ?? []).map(({ name, value }) => [name, value ?? ""])),
      KUBERNETES_EXEC_INFO: JSON.stringify(info),
    },
  });
  const signal = AbortSignal.timeout(LOGIN_MINUTES * 60_000);
  const reading = bytesAtMost(child.stdout, MAX_YAML_BYTES).then((bytes) => {
    if (!bytes) throw new Error(`${command} printed more than 1 MiB`);
    return bytes;
  });
  const closing = once(child, "close", { signal }) as Promise<[number | null, string | null]>;
  const [printed, [code, killer]] = await Promise.all([reading, closing]).catch((error: unknown) => {
    child.kill("SIGKILL");
    child.stdout.destroy();
    if (signal.aborted) throw new Error(`${command} did not finish within ${LOGIN_MINUTES} minutes`);
    throw isSystemError(error, "ENOENT")
      ? new Error(`${command} is not installed. ${installHint ?? ""}`.trim())
      : error;
  });
  if (code !== 0)
    throw new Error(
      killer ? `${command} was ended by ${killer}` : `${command} failed with exit code ${code}`,
    );
  return printed;
}

async function runPlugin(
  exec: ExecEntry,
  cluster: ClusterEntry,
): Promise<Credentials & { expiresMs: number }> {
  const printed = await outputOf(exec, cluster);
  let status: z.infer<typeof execCredential>["status"] = {};
  try {
    ({ status } = execCredential.parse(parseLenientYaml(printed, exec.command)));
  } catch {
    // The parser's message might quote a secret.
  }
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = status;
  if (Boolean(cert) !== Boolean(key))
    throw new Error(`${exec.command} printed a certificate or a key, but not both`);
  if (!token && !key) throw new Error(`${exec.command} printed no ExecCredential with a token or a key`);
  return {
    authorization: token ? `Bearer ${token}` : undefined,
    cert: cert || undefined,
    key: key || undefined,
    expiresMs: Date.parse(expirationTimestamp ?? ""),
  };
}

/** Runs the plugin at the first call, and again once what it gave has expired or was refused. */
export function execLogin(exec: ExecEntry, cluster: ClusterEntry): Login {
  const turns = new Serial();
  let current: (Credentials & { expiresMs: number }) | undefined;
  return (refused) =>
    turns.run(async () => {
      // Several requests may have been refused together, and only the first of them runs the plugin.
      if (!current || current === refused || current.expiresMs <= Date.now())
        current = await runPlugin(exec, cluster);
      return current;
    });
}
