// Comes before the program itself, so that V8 can reuse what it compiled of that on an earlier run.
import { createRequire, enableCompileCache } from "node:module";
import { userInfo } from "node:os";
import { join } from "node:path";

try {
  // Not $HOME, which under sudo may be another user's.
  enableCompileCache(join(userInfo().homedir, ".cache", "tracegadget", "compiled"));
} catch {
  // A user without a home starts a little later.
}
createRequire(import.meta.filename)("./plugin-main.cjs");
