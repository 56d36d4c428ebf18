// Decides which hooks of bpf/ad-hoc.bpf.c go where to probe a user function's return, and encodes their
// cookies.
import { EXIT_KINDS, type ReturnPlan } from "../../sites/returns/return-plan.ts";
import type { LoadedSite } from "./code-loader.ts";

export const RETURN_HOOKS = ["on_call", "on_exit"] as const;

/** Where each member of `struct return_cookie` starts, in bits. */
const COOKIE = { probe: 12, exitKind: 24, isPaired: 26, isGo: 27, savesValues: 28, usesKernelProbe: 29 };

export interface HookPlace {
  hook: string;
  cookie: number;
  address: number;
  atReturn?: boolean;
  semaphoreOffset?: number;
}

/**
 * Lists the hooks in the order in which to attach them. The exits come first, so that no call is recorded
 * whose return could be missed.
 */
export function returnHooks({ entry, exits, needsPairing, isGo }: ReturnPlan, code: LoadedSite): HookPlace[] {
  const savesValues = code.entryCookie !== undefined;
  const isPaired = needsPairing || savesValues;
  const usesKernelProbe = exits.some(({ kind, address }) => kind === "kernel" && address === entry);
  const shared =
    (code.cookie << COOKIE.probe) |
    (Number(isPaired) << COOKIE.isPaired) |
    (Number(isGo) << COOKIE.isGo) |
    (Number(savesValues) << COOKIE.savesValues) |
    (Number(usesKernelProbe) << COOKIE.usesKernelProbe);
  const onExits = exits.map(({ kind, address }) => ({
    hook: "on_exit",
    cookie: shared | (EXIT_KINDS.indexOf(kind) << COOKIE.exitKind) | code.cookie,
    address,
    atReturn: kind === "kernel",
  }));
  const onEntry = { hook: "on_call", cookie: shared | (code.entryCookie ?? 0), address: entry };
  return isPaired || usesKernelProbe ? [...onExits, onEntry] : onExits;
}
