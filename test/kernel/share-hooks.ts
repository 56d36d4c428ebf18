// The gadgets' own tests go through the shared hook on system calls, as a cluster's traces do. A call that a gadget
// handles but does not declare then fails them. The other kernel tests keep the hooks that `--local` chooses.
import { beforeEach } from "vitest";
import { ROOT } from "../support/paths.ts";

beforeEach(({ task }) => {
  if (task.file.filepath.startsWith(`${ROOT}/gadgets/`))
    process.env.TRACEGADGET_SYSCALL_HOOKS ??= "functions";
});
