// The agent's side of bpf/syscall-dispatch.bpf.c.
import { close } from "node:fs";
import { promisify } from "node:util";
import { Shared } from "../../../base/shared.ts";
import { MAPS } from "../../abi/names.ts";
import { configureSelection } from "../../abi/selection-map.ts";
import type { KernelFunction } from "../../linux/bpf/kernel-btf.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import type { OwnProcess } from "../../linux/bpf/own-process.ts";
import { mapWord, native } from "../../linux/native/native.ts";
import { listenWhileRunning, type TraceContext } from "../../trace/context.ts";
import type { SelectionMode } from "../../trace/scope.ts";
import { isSeccompFunction, SECCOMP_PERMITS } from "./call-functions.ts";
import type { CallPrograms } from "./declarations.ts";
import { DispatchAccounts } from "./dispatch-accounts.ts";
import { SlotMasks } from "./slot-masks.ts";
import { callIdsOf, WANTED_MASKS, wantedCalls } from "./wanted-calls.ts";

const PROGRAMS = { entry: "dispatch_entry", exit: "dispatch_exit", refusal: "dispatch_refusal" };
const ARRAYS = { entry: "entry_programs", exit: "exit_programs", relayed: "relayed_to" };
/** The masks of `struct verdicts`. */
const VERDICT = { decided: 1, selecting: 2 };

/** Closing a link waits for the kernel, so it is done off the main thread. */
const closeLater = promisify(close);

/** One slot's programs, which must have been loaded for the same hook as the dispatcher. */
export interface Member {
  object: BpfObject;
  programs: CallPrograms;
  /** The functions to relay from, for a dispatcher at system calls' own functions. */
  functions: KernelFunction[];
}

function programsFor(model: KernelFunction | undefined): string[] {
  if (!model) return [PROGRAMS.entry, PROGRAMS.exit];
  return [isSeccompFunction(model) ? PROGRAMS.refusal : PROGRAMS.exit];
}

/** Runs the programs of many traces from one hook. A hook is attached only while some member needs it. */
export class Dispatcher {
  readonly #object: BpfObject;
  readonly #model: KernelFunction | undefined;
  readonly #callIds: Map<string, number>;
  readonly #wanted: SlotMasks;
  readonly #verdicts: SlotMasks;
  readonly #accounts: DispatchAccounts;
  /** By the name of our own program, or of the function that is relayed from. */
  readonly #hooks = new Map<string, Shared<{ close(): Promise<void> }>>();

  private constructor(object: BpfObject, model: KernelFunction | undefined) {
    this.#object = object;
    this.#model = model;
    this.#callIds = callIdsOf(object);
    this.#wanted = new SlotMasks({
      fd: object.mapFd("wanted"),
      keyBytes: 4,
      masks: WANTED_MASKS,
      isArray: true,
    });
    this.#verdicts = new SlotMasks({ fd: object.mapFd("verdicts"), keyBytes: 8, masks: 2, isArray: false });
    this.#accounts = new DispatchAccounts(object);
  }

  /** Without a `model` it serves the tracepoints. With one, it serves the ends of all functions like that one. */
  static async load(
    model: KernelFunction | undefined,
    mode: SelectionMode,
    own: OwnProcess,
  ): Promise<Dispatcher> {
    const object = await BpfObject.open("syscall-dispatch");
    try {
      const used = programsFor(model);
      const hasRelays = model !== undefined && !isSeccompFunction(model);
      for (const program of Object.values(PROGRAMS)) if (!used.includes(program)) object.skipProgram(program);
      if (model) for (const program of used) object.aimAtExit(program, model.id);
      object.setVariable("permits_with_true", model?.name === SECCOMP_PERMITS);
      object.setVariable("has_relays", hasRelays);
      // Only a process's family is kept in that map here, and then it is the scope's own.
      object.setMaxEntries(MAPS.selection, 1);
      configureSelection(object, mode, own);
      await object.load();
      if (hasRelays)
        native.mapUpdate(object.mapFd(ARRAYS.relayed), mapWord(0), mapWord(object.programFd(PROGRAMS.exit)));
      return new Dispatcher(object, model);
    } catch (error) {
      await object.close();
      throw error;
    }
  }

  /** Runs the member's programs until the context's resources are disposed of. */
  async join(slot: number, member: Member, context: TraceContext): Promise<void> {
    const { scope, resources } = context;
    const { object, programs } = member;
    const wanted = wantedCalls(object.name, programs, this.#callIds);
    const fds: number[] = [];
    for (const end of ["entry", "exit"] as const) {
      const [program, arrayFd] = [programs[end], this.#object.mapFd(ARRAYS[end])];
      if (!program) continue;
      fds.push(object.programFd(program.name));
      native.mapUpdate(arrayFd, mapWord(slot), mapWord(object.programFd(program.name)));
      resources.defer(() => native.mapDelete(arrayFd, mapWord(slot)));
    }
    resources.use(this.#accounts.open(slot, fds, context));
    await this.#useHooks(member, resources);

    const select = (): void => {
      const memberships = scope
        .verdicts()
        .entries()
        .map(([id, verdict]) => [id, VERDICT.decided | (verdict ? VERDICT.selecting : 0)] as const);
      this.#verdicts.set(slot, new Map(memberships));
    };
    resources.defer(() => this.#verdicts.set(slot, new Map()));
    select();
    listenWhileRunning(context, scope.changed, select);
    resources.defer(() => this.#wanted.set(slot, new Map()));
    this.#wanted.set(slot, wanted);
    resources.defer(() => this.#accounts.reportSkips());
  }

  close(): Promise<void> {
    this.#accounts.close();
    return this.#object.close();
  }

  async #useHooks({ programs, functions }: Member, resources: AsyncDisposableStack): Promise<void> {
    const use = async (key: string, attach: (own: AsyncDisposableStack) => Promise<void>): Promise<void> => {
      const hook =
        this.#hooks.get(key) ??
        new Shared(async () => {
          await using own = new AsyncDisposableStack();
          await attach(own);
          const kept = own.move();
          return { close: () => kept.disposeAsync() };
        });
      this.#hooks.set(key, hook);
      await hook.use(resources);
    };
    if (functions.length > 0) {
      for (const { name, id } of functions) await use(name, (own) => this.#relayFrom(id, own));
      return;
    }
    const atTracepoints = [programs.exit && PROGRAMS.exit, programs.entry && PROGRAMS.entry];
    for (const program of this.#model ? [PROGRAMS.refusal] : atTracepoints)
      if (program) await use(program, (own) => this.#attachOwn(program, own));
  }

  async #attachOwn(program: string, resources: AsyncDisposableStack): Promise<void> {
    resources.use(this.#accounts.addHook(this.#object.programFd(program)));
    resources.adopt(await this.#object.attach([program]), (links) => this.#object.detach(links));
  }

  async #relayFrom(functionId: number, resources: AsyncDisposableStack): Promise<void> {
    const relayFd = resources.adopt(
      await native.loadRelay(functionId, this.#object.mapFd(ARRAYS.relayed)),
      closeLater,
    );
    resources.use(this.#accounts.addHook(relayFd));
    resources.adopt(await native.attachRelay(relayFd), closeLater);
  }
}
