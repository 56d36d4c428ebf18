// The one guard for every probe on a user function's return: a gadget's, a package's, argdist's, trace's or bpftrace's.
// The kernel's return probe rewrites the stack, and kills programs that switch, move or unwind theirs. So we put
// ordinary probes on the function's exits. docs/return-probes.md explains the cases.
import { hasCode } from "../../../base/error.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { isHarmless } from "../../runtimes/libc/harmless-functions.ts";
import { placesAfterCalls } from "./call-sites.ts";
import { ControlFlow, type Departure } from "./control-flow.ts";
import { FileCode, hex, isWithin, unprovable } from "./file-code.ts";

/** Each takes the kernel tens of milliseconds to remove. */
const MAX_EXITS = 128;

export const EXIT_KINDS = [
  // A return instruction. The result is in its register, and the return address is still to be taken.
  "return",
  // The kernel's return probe, which fires once the address has been taken.
  "kernel",
  // A jump to code that we cannot probe. The call is lost unless its caller has the next kind.
  "departure",
  // The instruction after a call to the function.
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
  /** Other calls pass some of these exits too, so a hit counts only if it belongs to a call that the entry has seen. */
  needsPairing: boolean;
  isGo: boolean;
  /** Says which returns will be counted as lost, if any can be. */
  caveat?: string;
}

export interface ReturnPolicy {
  /** The user accepts that the program may crash. */
  unsafe: boolean;
  /** Whether this kernel's return probe spares a process under seccomp. It is asked only if one is wanted. */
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
  // Assembly can push an address and return to it, which is a jump.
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

/** Throws, with the reason, if the function's return cannot be probed safely and the policy allows no risk. */
export async function planReturn(
  elf: ElfFile,
  name: string,
  entry: number,
  policy: ReturnPolicy,
): Promise<ReturnPlan> {
  const code = await FileCode.of(elf);
  // Here even --unsafe would not help: there is no return address for the kernel to replace.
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
