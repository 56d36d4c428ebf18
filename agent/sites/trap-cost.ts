// The kernel's statistics leave out the trap that leads to a probe's program. It costs ten times as
// much in some virtual machines as on bare metal, so it is measured here.
import { native } from "../linux/native/native.ts";
import { withOwnProbe } from "./own-code.ts";

const CALLS = 1000;

/** In CPU time, for one uprobe on a function of the addon. */
export function measureTrapNs(): Promise<number> {
  return withOwnProbe(native.trapSiteAddress(), false, () => native.timeTrapSite(CALLS) / CALLS);
}
