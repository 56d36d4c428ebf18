import { TraceError } from "../../base/error.ts";
import { mappedFiles } from "../files/process-files.ts";
import { BpfObject } from "../linux/bpf/object.ts";

/** Runs an experiment while an empty probe is attached to a function of our own native addon. */
export async function withOwnProbe<Result>(
  address: number,
  atReturn: boolean,
  experiment: () => Result,
): Promise<Result> {
  const file = (await mappedFiles(process.pid)).find(
    ({ range }) => address >= range.start && address < range.end,
  );
  if (!file) throw new TraceError("failed", "the addon is not among our own mapped files");
  const object = await BpfObject.open("self-inspect");
  try {
    await object.load();
    const fileOffset = address - file.range.start + file.range.fileOffset;
    const probe = { program: object.uprobeProgram("do_nothing"), fileOffset, atReturn, cookie: 0 };
    const links = await object.uprobes.link(file.link, [probe]);
    try {
      return experiment();
    } finally {
      await object.uprobes.unlink(links);
    }
  } finally {
    await object.close();
  }
}
