// The kernel's tag of a program is a hash of its instructions, so equal tags mean that every relocation came out alike.
import { readFileSync } from "node:fs";
import { tracepointTypesOf } from "../../agent/linux/bpf/kernel-btf.ts";
import { kernelLackFor } from "../../agent/linux/bpf/kernel-features.ts";
import { native } from "../../agent/linux/native/native.ts";

/** Some machines refuse such programs, and some of them get their target only from the agent. */
const ON_A_FUNCTION = /^(fentry|fexit|freplace|lsm)/;
/** The agent moves this one from the tracepoint in its section to a function. */
const MOVED_TO_A_FUNCTION = "dispatch_refusal";

/** Loads the programs without attaching any. */
export async function tagsOf(image: Buffer, coreTypes: Buffer | undefined): Promise<Record<string, string>> {
  const object = new native.BpfObject(image, "tags", coreTypes);
  try {
    const sections = new Map(Object.entries(object.sections()));
    for (const [program, section] of sections) {
      if (!ON_A_FUNCTION.test(section) && program !== MOVED_TO_A_FUNCTION && !kernelLackFor(section))
        continue;
      object.skipProgram(program);
      sections.delete(program);
    }
    await object.load(tracepointTypesOf(sections));
    const tagOf = (program: string): string =>
      /^prog_tag:\s+(\w+)/m.exec(readFileSync(`/proc/self/fdinfo/${object.programFd(program)}`, "utf8"))[1];
    return Object.fromEntries(sections.keys().map((program) => [program, tagOf(program)]));
  } finally {
    await object.close();
  }
}
