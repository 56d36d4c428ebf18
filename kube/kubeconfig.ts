// kubectl's rules for finding and merging kubeconfigs, from client-go's tools/clientcmd. client-node lets the
// last file win, and so may pick the wrong cluster.
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import type * as z from "zod";
import { TraceError } from "../base/error.ts";
import { checkSchema } from "../base/schema-check.ts";
import { quote, unknownName } from "../base/suggest.ts";
import { type PodAccount, podAccount } from "./in-cluster.ts";
import {
  type ClusterEntry,
  clusterEntry,
  contextEntry,
  type KubeconfigFile,
  parseKubeconfig,
  readBounded,
  type UserEntry,
  userEntry,
} from "./kubeconfig-file.ts";

export interface ConnectionFlags {
  kubeconfig?: string;
  context?: string;
  cluster?: string;
  user?: string;
  namespace?: string;
  server?: string;
  proxyUrl?: string;
  token?: string;
  username?: string;
  password?: string;
  as?: string;
  asGroup?: string[];
  asUid?: string;
  asUserExtra?: string[];
  certificateAuthority?: string;
  clientCertificate?: string;
  clientKey?: string;
  tlsServerName?: string;
  insecureSkipTlsVerify?: boolean;
  disableCompression?: boolean;
  requestTimeout?: string;
}

/** Where an entry was found. */
export interface EntrySource {
  path: string;
  name: string;
}

export interface ChosenContext {
  cluster: ClusterEntry;
  user: UserEntry;
  namespace: string | undefined;
  /** Refreshed tokens are saved there. */
  userSource?: EntrySource;
}

type Files = { path: string; content: KubeconfigFile }[];
type Kind = "cluster" | "user" | "context";

function kubeconfigPaths(flags: ConnectionFlags, listed: string | undefined): string[] {
  if (!flags.kubeconfig)
    return (listed ? listed.split(delimiter) : [join(homedir(), ".kube", "config")]).filter(existsSync);
  if (!existsSync(flags.kubeconfig))
    throw new TraceError("invalid", `--kubeconfig ${flags.kubeconfig}: no such file`);
  return [flags.kubeconfig];
}

/** Finds and checks the first entry of a name. A name that is nowhere is an error unless `mayBeMissing`. */
function named<Schema extends z.ZodType>(
  files: Files,
  [kind, schema]: [Kind, Schema],
  name: string | null | undefined,
  mayBeMissing = false,
): { entry: z.output<Schema>; source: EntrySource } | undefined {
  if (!name) return undefined;
  const all = files.flatMap(({ path, content }) =>
    (content[`${kind}s`] ?? []).map((item) => ({ path, item })),
  );
  const found = all.find(({ item }) => item?.name === name);
  if (found) {
    const { path, item } = found;
    return {
      entry: checkSchema(schema, item?.[kind] ?? {}, `${path}: ${kind} ${quote(name)}`),
      source: { path, name },
    };
  }
  if (mayBeMissing) return undefined;
  const known = all.map(({ item }) => item?.name).filter((it) => typeof it === "string");
  throw new TraceError("invalid", unknownName(`kubeconfig ${kind}`, name, known));
}

/** A kubeconfig's paths are relative to its own folder. */
function withAbsolutePaths<Entry extends object>(
  entry: Entry,
  keys: (keyof Entry)[],
  { path }: EntrySource,
): Entry {
  const absolute = keys.flatMap((key) =>
    entry[key] ? [[key, resolve(dirname(path), String(entry[key]))]] : [],
  );
  return { ...entry, ...(Object.fromEntries(absolute) as Partial<Entry>) };
}

function userWithAbsolutePaths(user: UserEntry, source: EntrySource): UserEntry {
  // A command without a slash is looked up in PATH.
  const exec = user.exec?.command.match(/[/\\]/)
    ? withAbsolutePaths(user.exec, ["command"], source)
    : user.exec;
  return withAbsolutePaths({ ...user, exec }, ["tokenFile", "client-certificate", "client-key"], source);
}

function overrideCluster(cluster: ClusterEntry, flags: ConnectionFlags): ClusterEntry {
  return {
    ...cluster,
    // The kubeconfig's name for the certificate belongs to the kubeconfig's server.
    ...(flags.server && { server: flags.server, "tls-server-name": undefined }),
    ...(flags.tlsServerName && { "tls-server-name": flags.tlsServerName }),
    ...(flags.proxyUrl && { "proxy-url": flags.proxyUrl }),
    ...(flags.disableCompression && { "disable-compression": true }),
    ...((flags.certificateAuthority || flags.insecureSkipTlsVerify) && {
      "certificate-authority": flags.certificateAuthority,
      "certificate-authority-data": undefined,
      "insecure-skip-tls-verify": flags.insecureSkipTlsVerify,
    }),
  };
}

function parseExtras(pairs: string[]): Record<string, string[]> {
  const extras = new Map<string, string[]>();
  for (const pair of pairs) {
    const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!key) throw new TraceError("invalid", `--as-user-extra: ${quote(pair)} is not of the form key=value`);
    extras.set(key, [...(extras.get(key) ?? []), value]);
  }
  return Object.fromEntries(extras);
}

function overrideUser(user: UserEntry, flags: ConnectionFlags): UserEntry {
  return {
    ...user,
    ...(flags.token && { token: flags.token, tokenFile: undefined }),
    ...(flags.username && { username: flags.username }),
    ...(flags.password && { password: flags.password }),
    ...(flags.clientCertificate && {
      "client-certificate": flags.clientCertificate,
      "client-certificate-data": undefined,
    }),
    ...(flags.clientKey && { "client-key": flags.clientKey, "client-key-data": undefined }),
    ...(flags.as && { as: flags.as }),
    ...(flags.asGroup && { "as-groups": flags.asGroup }),
    ...(flags.asUid && { "as-uid": flags.asUid }),
    ...(flags.asUserExtra && {
      "as-user-extra": { ...user["as-user-extra"], ...parseExtras(flags.asUserExtra) },
    }),
  };
}

function podContext({ server, authorityFile, tokenFile }: PodAccount): Omit<ChosenContext, "namespace"> {
  return {
    cluster: { server, "certificate-authority": existsSync(authorityFile) ? authorityFile : undefined },
    user: { tokenFile },
  };
}

function entriesFor(
  files: Files,
  context: z.infer<typeof contextEntry>,
  flags: ConnectionFlags,
): Omit<ChosenContext, "namespace"> {
  // A context may name an entry that does not exist, as long as something else stands in for it.
  const hasServer = Boolean(flags.server) && !flags.cluster;
  const cluster = named(files, ["cluster", clusterEntry], flags.cluster || context.cluster, hasServer);
  const server = flags.server || cluster?.entry.server;
  if (cluster && !server)
    throw new TraceError(
      "invalid",
      `${cluster.source.path}: cluster ${quote(cluster.source.name)} has no server`,
    );
  const hasLogin = Boolean(flags.token || flags.username || flags.clientCertificate);
  const needsNoUser = !flags.user && (hasLogin || !/^https:/i.test(server ?? ""));
  const user = named(files, ["user", userEntry], flags.user || context.user, needsNoUser);
  return {
    cluster: cluster ? withAbsolutePaths(cluster.entry, ["certificate-authority"], cluster.source) : {},
    user: user ? userWithAbsolutePaths(user.entry, user.source) : {},
    userSource: user?.source,
  };
}

/**
 * Flags override the files, and of several files the first to set a thing wins. In a pod, the service account
 * stands in for a missing cluster, and the pod's namespace for a missing namespace.
 */
export function chooseContext(
  flags: ConnectionFlags,
  listed = process.env.KUBECONFIG,
  pod = podAccount(),
): ChosenContext {
  const files = kubeconfigPaths(flags, listed).map((path) => ({
    path,
    content: parseKubeconfig(readBounded(path), path),
  }));
  const contextName = flags.context || files.map(({ content }) => content["current-context"]).find(Boolean);
  const context = named(files, ["context", contextEntry], contextName)?.entry ?? {};
  const found = entriesFor(files, context, flags);
  const { cluster, user, userSource } =
    pod && !flags.server && !found.cluster.server ? podContext(pod) : found;
  return {
    cluster: overrideCluster(cluster, flags),
    user: overrideUser(user, flags),
    namespace: flags.namespace || context.namespace || pod?.namespace,
    userSource,
  };
}
