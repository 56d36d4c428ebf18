// The kernel's statistics leave out the trap that leads to a probe's program. It costs ten times as
// much in some virtual machines as on bare metal, so it is measured here.
import { TraceError } from "../../base/error.ts";
import { native } from "../bpf/native.ts";
import { BpfObject } from "../bpf/object.ts";
import { mappedFiles } from "./process-files.ts";

const CALLS = 1000;

/** In CPU time, for one uprobe on a function of the addon. */
export async function measureTrapNs(): Promise<number> {
  const address = native.trapSiteAddress();
  const file = (await mappedFiles(process.pid)).find(
    ({ range }) => address >= range.start && address < range.end,
  );
  if (!file) throw new TraceError("failed", "the addon is not among our own mapped files");
  const object = await BpfObject.open("self-inspect");
  try {
    await object.load();
    const fileOffset = address - file.range.start + file.range.fileOffset;
    await object.attachUprobe("do_nothing", { path: file.link, fileOffset, atReturn: false }, 0);
    return native.timeTrapSite(CALLS) / CALLS;
  } finally {
    await object.close();
  }
}
