// The kernel's BPF statistics leave out the cost of the trap that leads to a uprobe's program. That cost is ten times
// as high in some virtual machines as on bare metal, so each node measures its own.
import { native } from "../linux/native/native.ts";
import { withOwnProbe } from "./own-code.ts";

const CALLS = 1000;

/** Measures the CPU time of one uprobe hit, by probing a function of the addon and calling that function. */
export function measureTrapNs(): Promise<number> {
  return withOwnProbe(native.trapSiteAddress(), false, () => native.timeTrapSite(CALLS) / CALLS);
}
