// Reads one kubeconfig. Other tools write these files, so only the entries that a command uses are checked.
// The fields are those of client-go's tools/clientcmd/api/v1/types.go.
import { closeSync, openSync, readSync } from "node:fs";
import * as z from "zod";
import { messageOf, TraceError } from "../base/error.ts";
import { checkSchema } from "../base/schema-check.ts";
import { parseLenientYaml } from "../base/yaml-input.ts";

const CHUNK_BYTES = 256 * 1024;
/** Reading stops just past the parser's limit of 64 MiB, which the parser then reports. */
const MAX_READ_BYTES = 64 * 1024 * 1024 + 1;

const text = z.string().nullish();
const flag = z.boolean().nullish();
const texts = z.array(z.string()).nullish();

export const clusterEntry = z.object({
  server: text,
  "certificate-authority": text,
  "certificate-authority-data": text,
  "insecure-skip-tls-verify": flag,
  "tls-server-name": text,
  "proxy-url": text,
  "disable-compression": flag,
  extensions: z.array(z.object({ name: text, extension: z.unknown().optional() }).nullable()).nullish(),
});

const execEntry = z.object({
  command: z.string().min(1),
  args: texts,
  env: z.array(z.object({ name: z.string().min(1), value: text })).nullish(),
  apiVersion: text,
  interactiveMode: z.enum(["Never", "IfAvailable", "Always", ""]).nullish(),
  provideClusterInfo: flag,
  installHint: text,
});

export const userEntry = z.object({
  token: text,
  tokenFile: text,
  "client-certificate": text,
  "client-certificate-data": text,
  "client-key": text,
  "client-key-data": text,
  username: text,
  password: text,
  as: text,
  "as-groups": texts,
  "as-uid": text,
  "as-user-extra": z.record(z.string(), texts).nullish(),
  exec: execEntry.nullish(),
  "auth-provider": z.object({ name: z.string(), config: z.record(z.string(), text).nullish() }).nullish(),
});

export const contextEntry = z.object({ cluster: text, user: text, namespace: text });

export type ClusterEntry = z.infer<typeof clusterEntry>;
export type ExecEntry = z.infer<typeof execEntry>;
export type UserEntry = z.infer<typeof userEntry>;

const namedEntries = z.array(z.looseObject({}).nullable()).nullish();
const kubeconfig = z.looseObject({
  "current-context": text,
  clusters: namedEntries,
  users: namedEntries,
  contexts: namedEntries,
});

export type KubeconfigFile = z.infer<typeof kubeconfig>;

/** Reads a file whose size may be unknown, such as the pipe in `--kubeconfig <(…)`. */
export function readBounded(path: string): Buffer {
  const chunks: Buffer[] = [];
  let fd: number | undefined;
  try {
    fd = openSync(path, "r");
    const chunk = Buffer.alloc(CHUNK_BYTES);
    for (let total = 0, size = 1; size > 0 && total < MAX_READ_BYTES; total += size) {
      size = readSync(fd, chunk);
      chunks.push(Buffer.from(chunk.subarray(0, size)));
    }
  } catch (error) {
    throw new TraceError("invalid", `cannot read ${path}: ${messageOf(error)}`);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  return Buffer.concat(chunks);
}

export function parseKubeconfig(bytes: Buffer, path: string): KubeconfigFile {
  return checkSchema(kubeconfig, parseLenientYaml(bytes, path) ?? {}, `the kubeconfig ${path}`);
}

/** Certificates and keys are given either inside the kubeconfig, in base64, or as a file's path. */
export function inlineOrFile(
  base64: string | null | undefined,
  path: string | null | undefined,
): Buffer | undefined {
  if (base64) return Buffer.from(base64, "base64");
  return path ? readBounded(path) : undefined;
}
