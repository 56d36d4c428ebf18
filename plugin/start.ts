// The plugin's entry. It is a bundle of its own, so that it can load the rest with saved bytecode.
import { createRequire } from "node:module";
import { userInfo } from "node:os";
import { join } from "node:path";
import { CachedLoader, kindOfRun } from "./cached-loader.ts";

function cacheFolder(): string | undefined {
  if (process.env.NODE_DISABLE_COMPILE_CACHE) return undefined;
  try {
    // The home folder comes from the user database, because under sudo $HOME may belong to another user.
    const { homedir } = userInfo();
    return homedir.startsWith("/") ? join(homedir, ".cache", "tracegadget", "bytecode") : undefined;
  } catch {
    // A user without a home folder gets no cache, which only slows the start.
    return undefined;
  }
}

const main = join(import.meta.dirname, "plugin-main.cjs");
const folder = cacheFolder();
if (folder === undefined) createRequire(import.meta.filename)(main);
else new CachedLoader(folder, kindOfRun(process.argv.slice(2))).load(main);
