import type { Unwinding } from "../../abi/unwinding.ts";
import type { CodeObserver } from "../../attach/uprobes/file-search.ts";
import type { Symbolizer } from "../../stacks/symbolizer.ts";

/**
 * A command that we started is paused when it maps code. This says when it stays so until the unwinder has read it: for
 * every file, so that even a first event has its real stack, or only for new files, whose tables take long to build.
 */
export type Holding = "never" | "at new files" | "always";

/** Tells the symbolizer and the unwinder of the code that processes map. */
export function watchCode(
  { code }: Symbolizer,
  unwinding: Unwinding | undefined,
  holding: Holding,
): CodeObserver {
  if (!unwinding) return code;
  return {
    onProcess: (workload, pid) => code.onProcess(workload, pid),
    onMapping(workload, mapping) {
      const open = code.onMapping(workload, mapping);
      if (holding === "never" || (holding === "at new files" && !open)) {
        unwinding.onMapping(workload, mapping.pid);
        return open;
      }
      return async () => {
        await open?.();
        await unwinding.readNow(workload, mapping.pid);
      };
    },
  };
}
