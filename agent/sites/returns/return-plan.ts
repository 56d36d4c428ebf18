// Plans every probe on the return of a user function, whether a gadget, argdist, trace or bpftrace asks for it. The
// kernel's return probe rewrites the stack, which kills programs that switch, move or unwind their stacks. So we put
// ordinary probes on the function's exits instead. docs/return-probes.md explains the cases.
import { hasCode } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { isHarmless } from "../../runtimes/libc/harmless-functions.ts";
import { placesAfterCalls } from "./call-sites.ts";
import { ControlFlow, type Departure } from "./control-flow.ts";
import { FileCode, hex, isWithin, unprovable } from "./file-code.ts";

/** The kernel takes tens of milliseconds to remove each exit's probe. */
const MAX_EXITS = 128;

export const EXIT_KINDS = [
  // The exit is a return instruction. The result is in its register, and the return address has not been taken yet.
  "return",
  // The exit uses the kernel's return probe, which fires after the return address has been taken.
  "kernel",
  // The exit is a jump to code that we cannot probe. The call counts as lost unless its caller has an "after-call"
  // probe.
  "departure",
  // The exit is the instruction that follows a call of the function, in the caller.
  "after-call",
] as const;
export type ExitKind = (typeof EXIT_KINDS)[number];

export interface Exit {
  kind: ExitKind;
  address: number;
}

export interface ReturnPlan {
  entry: number;
  exits: Exit[];
  /**
   * Whether calls of other functions can pass some of these exits too. If so, a hit on an exit counts only when it
   * pairs with a call that the entry probe has seen.
   */
  needsPairing: boolean;
  isGo: boolean;
  /** A message for the user that says which returns will count as lost. It is absent if every return can be seen. */
  caveat?: string;
}

export interface ReturnPolicy {
  /** The user accepts that the program may crash. */
  unsafe: boolean;
  /**
   * Whether a process under seccomp survives this kernel's return probe. It is called only when a plan needs that
   * probe.
   */
  kernelProbeSparesSeccomp(): Promise<boolean>;
}

function describe(departures: Departure[]): string {
  const names = [...new Set(departures.map(({ callee }) => callee ?? "a function pointer"))];
  return names.slice(0, 3).join(" or ") + (names.length > 3 ? " and others" : "");
}

async function planExits(
  code: FileCode,
  name: string,
  entry: number,
  policy: ReturnPolicy,
): Promise<ReturnPlan> {
  const part = await code.partAround(entry);
  const flow = await ControlFlow.ofCall(code, entry);
  const exits: Exit[] = flow.returns.map((address) => ({ kind: "return", address }));
  const unseen: Departure[] = [];
  for (const departure of flow.departures) {
    const isSafe = isHarmless(departure.callee ?? "") && (await policy.kernelProbeSparesSeccomp());
    exits.push({ kind: isSafe ? "kernel" : "departure", address: departure.address });
    if (!isSafe) unseen.push(departure);
  }
  const unfit = exits.find(
    ({ address }) => !flow.startsInstruction(address) || !flow.reached.get(address)?.takesProbe,
  );
  if (unfit) throw unprovable(`its exit at ${hex(unfit.address)} cannot take a probe`);
  if (exits.length > MAX_EXITS) throw unprovable(`it has more than ${MAX_EXITS} exits`);
  // Assembly can jump by pushing an address and returning to it. So an exit is the function's own only if the function
  // has nothing on the stack there.
  const isOwn = ({ address }: Exit): boolean =>
    part !== undefined && isWithin(part, address) && !code.holdsStack(part, address);
  const plan: ReturnPlan = {
    entry,
    exits,
    isGo: part?.isGo ?? false,
    needsPairing: unseen.length > 0 || !exits.every(isOwn),
  };
  if (unseen.length === 0) return plan;

  // The kernel's probe would see every return, but is certain to crash a Go program.
  const prefersKernel = policy.unsafe && !plan.isGo;
  const callers = prefersKernel ? [] : await placesAfterCalls(code, entry);
  if (prefersKernel || (callers.length === 0 && unseen.length === exits.length))
    throw unprovable(`it ends by jumping to ${describe(unseen)}, whose return cannot be seen from here`);
  return {
    ...plan,
    exits: [...exits, ...callers.map((address): Exit => ({ kind: "after-call", address }))],
    caveat: `a call of ${name} that ends by jumping to ${describe(unseen)} counts as lost${callers.length > 0 ? ", unless this file made it directly" : ""}`,
  };
}

/**
 * Chooses the exits to probe. Throws, with the reason, if the function's return cannot be probed safely and the policy
 * does not allow an unsafe probe.
 */
export async function planReturn(
  elf: ElfFile,
  name: string,
  entry: number,
  policy: ReturnPolicy,
): Promise<ReturnPlan> {
  const code = await FileCode.of(elf);
  // Nothing calls such code, so it has no return address for the kernel to replace, and even --unsafe would not help.
  if (code.holdsStack(await code.partAround(entry), entry) || /\.cold(?:\.\d+)?$|^_start$/.test(name))
    throw unprovable(`${name} does not return as other functions do, as nothing calls it`);
  try {
    return await planExits(code, name, entry, policy);
  } catch (error) {
    if (!hasCode(error, "unsupported", "malformed")) throw error;
    if (policy.unsafe)
      return { entry, exits: [{ kind: "kernel", address: entry }], needsPairing: false, isGo: false };
    throw unprovable(
      `the return of ${name} cannot be probed safely: ${error.message}. The kernel's return probe can crash a program ` +
        "that uses exceptions, coroutines or Go; --unsafe allows it, in a ClusterTraceGadget or with --local",
    );
  }
}
