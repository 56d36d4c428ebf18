// Reads and writes an auth-provider's tokens in the kubeconfig that holds them, as client-go's
// tools/clientcmd/config.go does. Like kubectl, a write keeps every value but loses the file's comments.
import { rmSync, statSync, writeFileSync } from "node:fs";
import { stringify } from "yaml";
import { isSystemError } from "../base/error.ts";
import { sleep } from "../base/timing.ts";
import type { EntrySource } from "./kubeconfig.ts";
import { parseKubeconfig, readBounded, type UserEntry, userEntry } from "./kubeconfig-file.ts";

const LOCK_PATIENCE_MS = 1000;

export type ProviderConfig = NonNullable<NonNullable<UserEntry["auth-provider"]>["config"]>;
export type Tokens = Record<"id-token" | "refresh-token", string>;

function load({ path, name }: EntrySource) {
  // A pipe has been read already, and opening it again could wait for ever.
  if (!statSync(path).isFile()) throw new Error(`${path} is not a regular file`);
  const bytes = readBounded(path);
  const file = parseKubeconfig(bytes, path);
  const item = file.users?.find((it) => it?.name === name);
  const provider = userEntry.parse(item?.user ?? {})["auth-provider"];
  if (!item || provider?.name !== "oidc") throw new Error(`${path} no longer has the oidc user ${name}`);
  return { file, item, provider, isJson: /^\s*\{\s*"/.test(bytes.toString("utf8", 0, 100)) };
}

/** Returns undefined if the file cannot be read any more. */
export function savedTokens(source: EntrySource): ProviderConfig | undefined {
  try {
    return load(source).provider.config ?? undefined;
  } catch {
    return undefined;
  }
}

/** kubectl takes the same lock, which is a file that exists while it writes. */
async function lock(path: string): Promise<void> {
  for (const endMs = Date.now() + LOCK_PATIENCE_MS; ; await sleep(50)) {
    try {
      return writeFileSync(path, "", { flag: "wx", mode: 0 });
    } catch (error) {
      if (!isSystemError(error, "EEXIST")) throw error;
      if (Date.now() > endMs) throw new Error(`${path} exists; remove it if no kubectl is running`);
    }
  }
}

export async function saveTokens(source: EntrySource, tokens: Tokens): Promise<void> {
  const lockPath = `${source.path}.lock`;
  await lock(lockPath);
  try {
    const { file, item, provider, isJson } = load(source);
    item.user = {
      ...(item.user as object),
      "auth-provider": { ...provider, config: { ...provider.config, ...tokens } },
    };
    // Every string is quoted, so that no reader of YAML takes one for a number or a boolean.
    const style = {
      defaultStringType: "QUOTE_DOUBLE",
      defaultKeyType: "PLAIN",
      version: "1.1",
      lineWidth: 0,
    } as const;
    const text = isJson
      ? `${JSON.stringify(file, null, 2)}\n`
      : stringify(file, { ...style, aliasDuplicateObjects: false });
    // Writing in place keeps the file's owner, its mode and any link to it.
    writeFileSync(source.path, text);
  } finally {
    rmSync(lockPath, { force: true });
  }
}
