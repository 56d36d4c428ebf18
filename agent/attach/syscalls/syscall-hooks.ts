// Chooses how a node's traces hook system calls, and gives each a slot in a dispatcher.
import { hasCode, messageOf, TraceError } from "../../../base/error.ts";
import { Shared } from "../../../base/shared.ts";
import { notice } from "../../../stream/records.ts";
import { VARIABLES } from "../../abi/names.ts";
import type { KernelFunction } from "../../linux/bpf/kernel-btf.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { OwnProcess } from "../../linux/bpf/own-process.ts";
import type { TraceContext } from "../../trace/context.ts";
import type { SelectionMode } from "../../trace/scope.ts";
import { type FunctionGroup, functionGroupsFor, isSeccompFunction } from "./call-functions.ts";
import { type CallPrograms, programNamesOf } from "./declarations.ts";
import { SLOTS } from "./dispatch-accounts.ts";
import { Dispatcher, type Member } from "./dispatcher.ts";

/**
 * Each way is cheaper than the one before it for the processes that are not traced, and slower to start.
 * "separate" attaches every program to the tracepoint, and "shared" attaches one dispatcher there. "functions" hooks
 * only the wanted calls' own functions where that loses nothing, and is otherwise like "shared".
 */
const SHARINGS = ["separate", "shared", "functions"] as const;
export type Sharing = (typeof SHARINGS)[number];

const SETTING = "TRACEGADGET_SYSCALL_HOOKS";

export function chooseSharing(usual: Sharing): Sharing {
  const asked = process.env[SETTING] || usual;
  const sharing = SHARINGS.find((it) => it === asked);
  if (sharing) return sharing;
  throw new TraceError(
    "invalid",
    `${SETTING} is "${asked}"; set it to one of ${SHARINGS.join(", ")}, or unset it`,
  );
}

/** One dispatcher, which is loaded while any of its slots is taken. */
interface Bank {
  model: KernelFunction | undefined;
  dispatcher: Shared<Dispatcher>;
  taken: Set<number>;
}

/** Tries one way to attach, and undoes all of it if that fails. A gadget's own mistake would fail every way. */
async function tryTo(
  what: string,
  context: TraceContext,
  attach: (own: TraceContext) => Promise<void>,
): Promise<boolean> {
  const resources = context.resources.use(new AsyncDisposableStack());
  try {
    await attach({ ...context, resources });
    return true;
  } catch (error) {
    await resources.disposeAsync();
    if (hasCode(error, "malformed")) throw error;
    const { log } = context;
    const message = `cannot ${what}, so other processes' system calls are slowed a little more: ${messageOf(error)}`;
    log.appendNotice(notice(log.gadget, log.origin, "Warning", message));
    return false;
  }
}

export class SyscallHooks {
  readonly #sharing: Sharing;
  readonly #load: (model: KernelFunction | undefined) => Promise<Dispatcher>;
  readonly #banks: Bank[] = [];

  constructor(sharing: Sharing, mode: SelectionMode, ownProcess: () => Promise<OwnProcess>) {
    this.#sharing = sharing;
    this.#load = async (model) => Dispatcher.load(model, mode, await ownProcess());
  }

  /** If this is true, the programs need not be loaded with their object, because copies of them will run. */
  runsCopiesOf(programs: CallPrograms): boolean {
    return this.#groupsFor(programs) !== undefined;
  }

  /** Runs the programs of a loaded object until the context's resources are disposed of. */
  async attach(gadget: BpfObject, programs: CallPrograms, context: TraceContext): Promise<void> {
    const groups = this.#groupsFor(programs);
    const names = programNamesOf(programs);
    const atFunctions = async (own: TraceContext): Promise<void> => {
      for (const { model, functions } of groups ?? []) {
        const object = await loadCopy(gadget, names, own, model);
        await this.#join(model, { object, programs, functions }, own);
      }
    };
    if (groups && (await tryTo("hook only the wanted system calls", context, atFunctions))) return;

    const object = groups ? await loadCopy(gadget, names, context) : gadget;
    const shared = (own: TraceContext): Promise<void> =>
      this.#join(undefined, { object, programs, functions: [] }, own);
    if (this.#sharing !== "separate" && (await tryTo("share the hook on system calls", context, shared)))
      return;
    context.resources.adopt(await object.attach(names), (links) => object.detach(links));
  }

  #groupsFor(programs: CallPrograms): FunctionGroup[] | undefined {
    return this.#sharing === "functions" ? functionGroupsFor(programs) : undefined;
  }

  async #join(model: KernelFunction | undefined, member: Member, context: TraceContext): Promise<void> {
    let bank = this.#banks.find((it) => it.model === model && it.taken.size < SLOTS);
    if (!bank) {
      bank = { model, dispatcher: new Shared(() => this.#load(model)), taken: new Set() };
      this.#banks.push(bank);
    }
    const { dispatcher, taken } = bank;
    let slot = 0;
    while (taken.has(slot)) slot++;
    taken.add(slot);
    context.resources.defer(() => void taken.delete(slot));
    await (await dispatcher.use(context.resources)).join(slot, member, context);
  }
}

/** Loads the programs again on the gadget's maps: for the end of a function like `model`, or else as they are. */
async function loadCopy(
  gadget: BpfObject,
  programs: string[],
  { resources }: TraceContext,
  model?: KernelFunction,
): Promise<BpfObject> {
  const copy = resources.adopt(gadget.copy(programs), (it) => it.close());
  if (model) for (const program of programs) copy.aimAtExit(program, model.id);
  copy.setVariable(VARIABLES.isAfterSeccomp, isSeccompFunction(model));
  await copy.load();
  return copy;
}
