import { existsSync } from "node:fs";
import { constants, release } from "node:os";
import { TraceError } from "../../../base/error.ts";
import type { NativeError } from "../native/native.ts";
import { lockdownFault } from "./security-settings.ts";

export const KERNEL_BTF_PATH = "/sys/kernel/btf/vmlinux";

/** Extracts the verifier's error from libbpf's log, with the last source line that the verifier printed. */
function verifierComplaint(log: string): string | undefined {
  const lines = log.split("\n");
  const end = lines.findLastIndex((line) => line.startsWith("-- END PROG LOAD LOG"));
  if (end < 0) return undefined;
  const body = lines.slice(0, end).filter((line) => line && !line.startsWith("processed "));
  const source = body.findLast((line) => line.startsWith("; "));
  const complaint = body.slice(body.findLastIndex((line) => /^\d+: /.test(line)) + 1).slice(-3);
  return `${complaint.join("; ")}${source ? ` (at: ${source.slice(2)})` : ""}`;
}

/** Turns a libbpf failure into an error that tells the user the cause and, where known, the fix. */
export function explainBpfError(name: string, error: NativeError): TraceError {
  const fail = (message: string): TraceError => new TraceError("failed", message, { cause: error });
  const [, missing] =
    /kfunc '(\w+)' is referenced but wasn't resolved|extern \(\w+ ksym\) '(\w+)': not found/
      .exec(error.log ?? "")
      ?.filter(Boolean) ?? [];
  if (missing) return fail(`${name} needs ${missing}, which Linux ${release()} lacks`);
  const lockdown = lockdownFault();
  if (lockdown) return fail(`cannot run ${name}: ${lockdown}`);
  const complaint = verifierComplaint(error.log ?? "");
  if (complaint) {
    const lack = /invalid func|unknown func/.test(complaint)
      ? "; this kernel lacks that helper, or forbids it in such a program"
      : "";
    return fail(`Linux ${release()} rejected ${name}: ${complaint}${lack}`);
  }
  if (error.errno === constants.errno.EPERM || error.errno === constants.errno.EACCES) {
    return fail(
      `not permitted to run ${name} (${error.message}); tracing needs root with CAP_SYS_ADMIN, so use sudo ` +
        "locally, and on a cluster check the chart's agent.securityContext against seccomp, AppArmor and SELinux",
    );
  }
  if (!existsSync(KERNEL_BTF_PATH)) {
    return fail(
      `Linux ${release()} has no ${KERNEL_BTF_PATH}; use a kernel built with CONFIG_DEBUG_INFO_BTF`,
    );
  }
  const warning = error.log?.split("\n").find((line) => line && !line.includes("RLIMIT_MEMLOCK"));
  return fail(`${name}: ${error.message}${warning ? ` (${warning})` : ""}`);
}
