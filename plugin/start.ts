// This file turns on V8's compile cache and only then loads the plugin, so that later runs start faster.
import { createRequire, enableCompileCache } from "node:module";
import { userInfo } from "node:os";
import { join } from "node:path";

try {
  // The home folder comes from the user database, because under sudo $HOME may belong to another user.
  enableCompileCache(join(userInfo().homedir, ".cache", "tracegadget", "compiled"));
} catch {
  // A user without a home folder gets no cache, which only slows the start.
}
createRequire(import.meta.filename)("./plugin-main.cjs");
