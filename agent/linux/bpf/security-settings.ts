// Reads the kernel's security settings from securityfs. Containers usually lack that mount, so this file
// makes a private one when it must.
import { closeSync, existsSync, readFileSync } from "node:fs";
import { native } from "../native/native.ts";

const USUAL_MOUNT = "/sys/kernel/security";

/** Returns undefined if the kernel lacks the feature, or if we are not permitted to read the setting. */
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

/** Returns an explanation if the kernel's lockdown mode keeps every gadget from running. */
export function lockdownFault(setting = securitySetting("lockdown")): string | undefined {
  return setting?.includes("[confidentiality]")
    ? "the kernel is in lockdown=confidentiality, which forbids BPF to read kernel memory; boot with lockdown=integrity"
    : undefined;
}
