// kubectl's rules for finding and merging kubeconfigs. client-node lets the last file win, and so
// may pick the wrong cluster.
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { TraceError } from "../base/error.ts";
import { unknownName } from "../base/suggest.ts";
import { parseYamlDocuments } from "../base/yaml-input.ts";

export interface ConnectionFlags {
  kubeconfig?: string;
  context?: string;
  cluster?: string;
  user?: string;
  namespace?: string;
  server?: string;
  token?: string;
  as?: string;
  asGroup?: string[];
  asUid?: string;
  certificateAuthority?: string;
  clientCertificate?: string;
  clientKey?: string;
  tlsServerName?: string;
  insecureSkipTlsVerify?: boolean;
  requestTimeout?: string;
}

export interface ClusterEntry {
  server?: string;
  "certificate-authority"?: string;
  "certificate-authority-data"?: string;
  "insecure-skip-tls-verify"?: boolean;
  "tls-server-name"?: string;
  "proxy-url"?: string;
}

export interface ExecEntry {
  command?: string;
  args?: string[] | null;
  env?: { name: string; value: string }[] | null;
  apiVersion?: string;
  interactiveMode?: "Never" | "IfAvailable" | "Always";
  provideClusterInfo?: boolean;
  installHint?: string;
}

export interface UserEntry {
  token?: string;
  tokenFile?: string;
  "client-certificate"?: string;
  "client-certificate-data"?: string;
  "client-key"?: string;
  "client-key-data"?: string;
  as?: string;
  "as-groups"?: string[];
  "as-uid"?: string;
  exec?: ExecEntry;
}

interface KubeconfigFile {
  "current-context"?: string;
  clusters?: { name: string; cluster?: ClusterEntry }[] | null;
  users?: { name: string; user?: UserEntry }[] | null;
  contexts?: { name: string; context?: { cluster?: string; user?: string; namespace?: string } }[] | null;
}

export interface ChosenContext {
  cluster: ClusterEntry;
  user: UserEntry;
  namespace: string | undefined;
}

function readKubeconfig(path: string): KubeconfigFile {
  const file = (parseYamlDocuments(readFileSync(path), path)[0] ?? {}) as KubeconfigFile;
  const absolute = (given: string | undefined): string | undefined => given && resolve(dirname(path), given);
  for (const { cluster = {} } of file.clusters ?? [])
    cluster["certificate-authority"] = absolute(cluster["certificate-authority"]);
  for (const { user } of file.users ?? []) {
    if (!user) continue;
    for (const key of ["tokenFile", "client-certificate", "client-key"] as const)
      user[key] = absolute(user[key]);
    if (user.exec?.command?.match(/[/\\]/)) user.exec.command = absolute(user.exec.command);
  }
  return file;
}

function kubeconfigPaths(flags: ConnectionFlags, listed: string | undefined): string[] {
  if (!flags.kubeconfig)
    return (listed ? listed.split(delimiter) : [join(homedir(), ".kube", "config")]).filter(existsSync);
  if (!existsSync(flags.kubeconfig))
    throw new TraceError("invalid", `--kubeconfig ${flags.kubeconfig}: no such file`);
  return [flags.kubeconfig];
}

function named<Entry extends { name: string }>(
  what: string,
  entries: Entry[],
  name: string | undefined,
): Entry | undefined {
  const entry = entries.find((candidate) => candidate.name === name);
  if (name && !entry)
    throw new TraceError(
      "invalid",
      unknownName(
        `kubeconfig ${what}`,
        name,
        entries.map((it) => it.name),
      ),
    );
  return entry;
}

function overrideCluster(cluster: ClusterEntry, flags: ConnectionFlags): ClusterEntry {
  const replacesAuthority = flags.certificateAuthority ?? flags.insecureSkipTlsVerify;
  return {
    ...cluster,
    ...(flags.server && { server: flags.server.includes("://") ? flags.server : `https://${flags.server}` }),
    ...(flags.tlsServerName && { "tls-server-name": flags.tlsServerName }),
    ...(replacesAuthority && {
      "certificate-authority": flags.certificateAuthority,
      "certificate-authority-data": undefined,
      "insecure-skip-tls-verify": flags.insecureSkipTlsVerify,
    }),
  };
}

function overrideUser(user: UserEntry, flags: ConnectionFlags): UserEntry {
  return {
    ...user,
    ...(flags.token && { token: flags.token, tokenFile: undefined, exec: undefined }),
    ...(flags.clientCertificate && {
      "client-certificate": flags.clientCertificate,
      "client-certificate-data": undefined,
    }),
    ...(flags.clientKey && { "client-key": flags.clientKey, "client-key-data": undefined }),
    ...(flags.as && { as: flags.as }),
    ...(flags.asGroup && { "as-groups": flags.asGroup }),
    ...(flags.asUid && { "as-uid": flags.asUid }),
  };
}

/** Flags override the files, and of several files the first to set a thing wins. */
export function chooseContext(flags: ConnectionFlags, listed = process.env.KUBECONFIG): ChosenContext {
  const files = kubeconfigPaths(flags, listed).map(readKubeconfig);
  const contextName = flags.context ?? files.map((file) => file["current-context"]).find(Boolean);
  const context =
    named(
      "context",
      files.flatMap((file) => file.contexts ?? []),
      contextName,
    )?.context ?? {};
  const cluster = named(
    "cluster",
    files.flatMap((file) => file.clusters ?? []),
    flags.cluster ?? context.cluster,
  );
  const user = named(
    "user",
    files.flatMap((file) => file.users ?? []),
    flags.user ?? context.user,
  );
  return {
    cluster: overrideCluster(cluster?.cluster ?? {}, flags),
    user: overrideUser(user?.user ?? {}, flags),
    namespace: flags.namespace ?? context.namespace,
  };
}
