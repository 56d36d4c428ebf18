import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Stops every task in a cgroup until the result is disposed of. Only cgroup v2 can, so under v1 they run on. */
export function freeze(cgroupPath: string): Disposable {
  const control = join(cgroupPath, "cgroup.freeze");
  const set = (value: string): void => {
    if (existsSync(control)) writeFileSync(control, value);
  };
  set("1");
  return { [Symbol.dispose]: () => set("0") };
}
