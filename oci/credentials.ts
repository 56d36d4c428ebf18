// Logins in Docker's config.json, the format that podman, skopeo and pull secrets share. The order in which they
// count follows docker/cli's configfile and credentials packages.
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import * as z from "zod";
import { messageOf, TraceError } from "../base/error.ts";
import { matchesWildcards } from "../base/wildcards.ts";
import { parseJsonAs } from "./content.ts";
import { askHelper } from "./credential-helper.ts";
import { isDockerHub, type Reference } from "./reference.ts";

/** The name under which Docker keeps a login to Docker Hub. */
const DOCKER_HUB = "https://index.docker.io/v1/";

export interface Login {
  username?: string;
  password?: string;
  /** An OAuth refresh token, which the token service takes in place of a password. `az acr login` saves one. */
  identityToken?: string;
  /** A bearer token that the registry takes as it is. */
  registryToken?: string;
}

const text = z
  .string()
  .nullish()
  .transform((value) => value || undefined);
const entry = z.object({
  auth: text,
  username: text,
  password: text,
  identitytoken: text,
  registrytoken: text,
});
const dockerConfig = z.object({
  auths: z.record(z.string(), entry.nullable()).nullish(),
  credHelpers: z.record(z.string(), z.string()).nullish(),
  credsStore: text,
});
type DockerConfig = z.infer<typeof dockerConfig>;

function parseConfig(json: string, source: string): DockerConfig {
  // The parser's own message would quote the file, and with it a password.
  const config = parseJsonAs(dockerConfig, Buffer.from(json.trim() || "{}"));
  if (!config) throw new TraceError("invalid", `${source} cannot be read as a Docker config.json`);
  return config;
}

function readConfig(path: string): DockerConfig {
  let json: string;
  try {
    json = readFileSync(path, "utf8");
  } catch (error) {
    throw new TraceError("invalid", `cannot read the logins in ${path}: ${messageOf(error)}`);
  }
  return parseConfig(json, path);
}

/** As for the kubelet, a * stands for any part of one label of the name, and the port must be the same. */
function fitsHost(pattern: string, registry: string): boolean {
  if (isDockerHub(registry)) return isDockerHub(pattern);
  const [patterns = [], labels = []] = [pattern, registry].map((host) => host.split(/([.:])/));
  return (
    patterns.length === labels.length && patterns.every((it, n) => matchesWildcards(it, labels[n] ?? ""))
  );
}

/** How closely an entry's key fits a package, or -1 if it does not. A key may be a URL, or a path in a registry. */
function closeness(key: string, { registry, repository }: Reference): number {
  const [, scheme, host = "", path = ""] =
    /^(https?:\/\/)?([^/]*)(?:\/v[12](?=\/|$))?(.*?)\/?$/s.exec(key) ?? [];
  if (!fitsHost(host.toLowerCase(), registry)) return -1;
  if (`/${repository}/`.startsWith(`${path}/`)) return 2 * path.length + (host.includes("*") ? 1 : 2);
  // Docker ignores the path of a URL, except on Docker Hub, where Docker Desktop keeps other tokens under such keys.
  return scheme && !isDockerHub(registry) && !host.includes("*") ? 0 : -1;
}

/** The logins that a file holds for a package, with the closest first. */
function storedLogins({ auths }: DockerConfig, reference: Reference): Login[] {
  return Object.entries(auths ?? {})
    .map(([key, stored]) => ({ stored, rank: closeness(key, reference) }))
    .filter(({ rank }) => rank >= 0)
    .sort((a, b) => b.rank - a.rank)
    .map(({ stored }) => {
      const decoded = Buffer.from(stored?.auth ?? "", "base64").toString();
      const [, username = stored?.username, password = stored?.password] =
        /^([^:]*):(.*)$/s.exec(decoded) ?? [];
      const tokens = { identityToken: stored?.identitytoken, registryToken: stored?.registrytoken };
      return { username, password: password || undefined, ...tokens };
    })
    .filter((login) => (login.username && login.password) || login.identityToken || login.registryToken);
}

function helperLogin({ credHelpers, credsStore }: DockerConfig, { registry }: Reference): Login | undefined {
  const names = isDockerHub(registry) ? [DOCKER_HUB, "docker.io", "index.docker.io", registry] : [registry];
  const ownName = names.find((name) => Object.hasOwn(credHelpers ?? {}, name));
  const helper = ownName ? credHelpers?.[ownName] : credsStore;
  if (!helper) return undefined;
  // Docker files a login to Docker Hub under the first name, and podman under the name that the helper is listed for.
  return new Set([...names.slice(0, 1), ...(ownName ? [ownName] : [])])
    .values()
    .map((server) => askHelper(helper, server))
    .find(Boolean);
}

/** The logins in Kubernetes pull secrets. A credential helper that a secret names is never run. */
export function loginsInSecrets(paths: readonly string[], reference: Reference): Login[] {
  return paths.flatMap((path) => storedLogins(readConfig(path), reference));
}

function* userConfigs(): Generator<DockerConfig> {
  const { REGISTRY_AUTH_FILE, DOCKER_AUTH_CONFIG, DOCKER_CONFIG, XDG_RUNTIME_DIR, XDG_CONFIG_HOME } =
    process.env;
  const existing = (path: string | undefined): DockerConfig[] =>
    path && existsSync(path) ? [readConfig(path)] : [];
  yield* existing(REGISTRY_AUTH_FILE);
  if (DOCKER_AUTH_CONFIG) yield parseConfig(DOCKER_AUTH_CONFIG, "DOCKER_AUTH_CONFIG");
  yield* existing(join(DOCKER_CONFIG || join(homedir(), ".docker"), "config.json"));
  yield* existing(XDG_RUNTIME_DIR && join(XDG_RUNTIME_DIR, "containers/auth.json"));
  yield* existing(join(XDG_CONFIG_HOME || join(homedir(), ".config"), "containers/auth.json"));
}

/**
 * Finds the login that `docker login`, `podman login`, `skopeo login` or `cosign login` saved. A helper that fails is
 * reported and passed over, because the package may need no login.
 */
export function userLogins(reference: Reference, warn: (message: string) => void): Login[] {
  for (const config of userConfigs()) {
    try {
      const login = helperLogin(config, reference);
      if (login) return [login];
    } catch (error) {
      warn(messageOf(error));
    }
    const [stored] = storedLogins(config, reference);
    if (stored) return [stored];
  }
  return [];
}
