// Loads bpf/mapping-watch.bpf.c, with the cheapest hook on mmap that works on this kernel.
import { kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import { native, readSingleValue } from "../../linux/native/native.ts";

const AT_EXEC = "mapped_by_exec";
const IN_TREE = "mapped_in_tree";
const AT_EVERY_CALL = "mapped_by_mmap";

export interface MappingHooks {
  object: BpfObject;
  links: number[];
  slowsAllCalls: boolean;
}

type Configure = (object: BpfObject) => void;

async function attach(program: string, configure: Configure): Promise<MappingHooks> {
  const object = await BpfObject.open("mapping-watch");
  try {
    configure(object);
    object.setVariable("page_bytes", native.pageBytes);
    object.setVariable("agent_pid", process.pid);
    object.skipProgram(program === IN_TREE ? AT_EVERY_CALL : IN_TREE);
    await object.load();
    return { object, links: await object.attach([AT_EXEC, program]), slowsAllCalls: program !== IN_TREE };
  } catch (error) {
    await object.close();
    throw error;
  }
}

/** The kernel does not promise that mmap passes the tree's tracepoint, so the agent maps some code to find out. */
async function attachIfProven(configure: Configure): Promise<MappingHooks | undefined> {
  const hooks = await attach(IN_TREE, configure);
  let isProven = false;
  try {
    native.tryMappingCode();
    isProven = readSingleValue(hooks.object.mapFd("own_mappings")) > 0n;
  } finally {
    if (!isProven) await hooks.object.close();
  }
  return isProven ? hooks : undefined;
}

/** `configure` must set the object's selection, and may be called for more than one object. */
export async function hookMappings(configure: Configure): Promise<MappingHooks> {
  // If the cause of a failure is not this hook, the other one fails too, and reports it.
  const inTree = kernelLackFor("tp_btf/ma_write")
    ? undefined
    : await attachIfProven(configure).catch(() => undefined);
  return inTree ?? attach(AT_EVERY_CALL, configure);
}
