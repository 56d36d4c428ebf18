// The running kernel's types, read once for all the objects that load at about the same time.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isSystemError } from "../../../base/error.ts";
import { native } from "../native/native.ts";
import { KIND } from "./btf.ts";
import { KERNEL_BTF_PATH } from "./load-error.ts";
import { RawBtf } from "./raw-btf.ts";

let lastRead: WeakRef<RawBtf> | undefined;

/** Undefined if the kernel was built without BTF. */
export function kernelBtf(): RawBtf | undefined {
  const known = lastRead?.deref();
  if (known || !existsSync(KERNEL_BTF_PATH)) return known;
  // The kernel gives only a page for each read. From Linux 6.16 on, it lets us map the whole.
  const btf = new RawBtf(native.mapFile(KERNEL_BTF_PATH) ?? readFileSync(KERNEL_BTF_PATH));
  lastRead = new WeakRef(btf);
  return btf;
}

/** Whether a loaded module defines a type with one of these names. Each module has a file beside the kernel's. */
export function modulesDefine(names: string[], kernel: RawBtf, folder = dirname(KERNEL_BTF_PATH)): boolean {
  const modules = readdirSync(folder).filter((file) => file !== basename(KERNEL_BTF_PATH));
  return modules.some((file) => {
    try {
      const btf = new RawBtf(readFileSync(join(folder, file)), kernel);
      return names.some((name) => btf.named(name).length > 0);
    } catch (error) {
      // The module has just been unloaded.
      if (isSystemError(error, "ENOENT", "ENODEV")) return false;
      throw error;
    }
  });
}

export interface KernelFunction {
  name: string;
  /** This and the next are ids in the kernel's BTF. */
  id: number;
  prototypeId: number;
}

/** Leaves out the names that the kernel lacks. */
export function kernelFunctions(names: string[]): KernelFunction[] {
  const btf = kernelBtf();
  return (
    btf?.functions(names).map((id) => ({ name: btf.nameOf(id), id, prototypeId: btf.record(id)[2] ?? 0 })) ??
    []
  );
}

/** The id of the type that a `tp_btf` program names in order to attach to this tracepoint. */
export function tracepointTypeId(tracepoint: string): number | undefined {
  const btf = kernelBtf();
  const name = `btf_trace_${tracepoint}`;
  return btf?.named(name).find((id) => btf.kindOf(id) === KIND.typedef && btf.nameOf(id) === name);
}

/** That id for each `tp_btf` program whose tracepoint exists, by program name. */
export function tracepointTypesOf(sections: ReadonlyMap<string, string>): Record<string, number> {
  const entries = [...sections].flatMap(([program, section]) => {
    const id = section.startsWith("tp_btf/") && tracepointTypeId(section.slice("tp_btf/".length));
    return id ? [[program, id] as const] : [];
  });
  return Object.fromEntries(entries);
}
