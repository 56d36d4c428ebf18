// Logins in Docker's config.json, the format that podman, skopeo and pull secrets share.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import * as z from "zod";
import { TraceError } from "../base/error.ts";
import { type Reference, repositoryName } from "./reference.ts";

const HELPER_TIMEOUT_MS = 30_000;
const DOCKER_HUB = "https://index.docker.io/v1/";

export interface Login {
  username: string;
  password: string;
}

const text = z.string().optional();
const dockerConfig = z.object({
  auths: z.record(z.string(), z.object({ auth: text, username: text, password: text })).default({}),
  credHelpers: z.record(z.string(), z.string()).default({}),
  credsStore: text,
});
type DockerConfig = z.infer<typeof dockerConfig>;

function readConfig(path: string): DockerConfig {
  try {
    return dockerConfig.parse(JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, "")));
  } catch {
    // The parser's own message would quote the file, and with it a password.
    throw new TraceError("invalid", `${path} cannot be read as a Docker config.json`);
  }
}

/** Finds a stored login. An entry's key may be a URL, or a path within a registry; the longest match wins. */
function storedLogin({ auths }: DockerConfig, reference: Reference): Login | undefined {
  const scopeOf = (key: string): string =>
    key === DOCKER_HUB ? "docker.io" : key.replace(/^https?:\/\//, "").replace(/\/(v[12]\/?)?$/, "");
  const [, entry] =
    Object.entries(auths)
      .filter(([key]) => `${repositoryName(reference)}/`.startsWith(`${scopeOf(key)}/`))
      .sort(([a], [b]) => scopeOf(b).length - scopeOf(a).length)[0] ?? [];
  const decoded = Buffer.from(entry?.auth ?? "", "base64").toString();
  const [, username = entry?.username, password = entry?.password] = /^([^:]*):(.*)$/s.exec(decoded) ?? [];
  return username && password ? { username, password } : undefined;
}

function helperLogin({ credHelpers, credsStore }: DockerConfig, { registry }: Reference): Login | undefined {
  const helper = credHelpers[registry] ?? credsStore;
  if (!helper) return undefined;
  const program = `docker-credential-${helper}`;
  const { error, status, stdout } = spawnSync(program, ["get"], {
    input: registry === "docker.io" ? DOCKER_HUB : registry,
    encoding: "utf8",
    timeout: HELPER_TIMEOUT_MS,
  });
  if (error) throw new TraceError("failed", `cannot run ${program}, which Docker's config.json names`);
  if (status !== 0) return undefined;
  const { Username, Secret } = JSON.parse(stdout) as { Username: string; Secret: string };
  return { username: Username, password: Secret };
}

/** Finds a login in Kubernetes pull secrets. A credential helper that a secret names is never run. */
export function loginInSecrets(paths: readonly string[], reference: Reference): Login | undefined {
  return paths
    .values()
    .map((path) => storedLogin(readConfig(path), reference))
    .find(Boolean);
}

/** Finds a login that `docker login`, `podman login`, `skopeo login` or `cosign login` saved. */
export function userLogin(reference: Reference): Login | undefined {
  const { REGISTRY_AUTH_FILE, DOCKER_CONFIG, XDG_RUNTIME_DIR } = process.env;
  return [
    REGISTRY_AUTH_FILE,
    join(DOCKER_CONFIG ?? join(homedir(), ".docker"), "config.json"),
    XDG_RUNTIME_DIR && join(XDG_RUNTIME_DIR, "containers/auth.json"),
  ]
    .values()
    .flatMap((path) => (path && existsSync(path) ? [readConfig(path)] : []))
    .map((config) => storedLogin(config, reference) ?? helperLogin(config, reference))
    .find(Boolean);
}
