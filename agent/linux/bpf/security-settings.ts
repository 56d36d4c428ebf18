// What securityfs says. A container has none mounted, so this mounts one for itself alone.
import { closeSync, existsSync, readFileSync } from "node:fs";
import { native } from "../native/native.ts";

const USUAL_MOUNT = "/sys/kernel/security";

/** Undefined if the kernel lacks the feature, or we may not look. */
export function securitySetting(name: "lsm" | "lockdown"): string | undefined {
  let fd: number | undefined;
  try {
    if (!existsSync(`${USUAL_MOUNT}/lsm`)) fd = native.mountDetached("securityfs");
    return readFileSync(`${fd === undefined ? USUAL_MOUNT : `/proc/self/fd/${fd}`}/${name}`, "utf8").trim();
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** Why the kernel's lockdown keeps every gadget from running, if it does. */
export function lockdownFault(setting = securitySetting("lockdown")): string | undefined {
  return setting?.includes("[confidentiality]")
    ? "the kernel is in lockdown=confidentiality, which forbids BPF to read kernel memory; boot with lockdown=integrity"
    : undefined;
}
