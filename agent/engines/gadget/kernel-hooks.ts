import { closeSync } from "node:fs";
import { TraceError } from "../../../base/error.ts";
import type { IoUringWork, Manifest } from "../../../catalogue/manifest.ts";
import { fillParams, programsOf } from "../../../catalogue/targets.ts";
import type { TracePlan } from "../../../catalogue/trace-plan.ts";
import { attachToBpfFunctions } from "../../abi/bpf-functions.ts";
import { lineRecords, runIterator } from "../../abi/iterators.ts";
import { STRUCTS, TYPE_MARKERS } from "../../abi/names.ts";
import { ContainerHooks } from "../../attach/containers/container-hooks.ts";
import { type CallPrograms, callProgramsAmong, programNamesOf } from "../../attach/syscalls/declarations.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import { containerHookOf, isIterator, tracepointOf } from "../../linux/bpf/sections.ts";
import { Tracefs } from "../../linux/bpf/tracefs.ts";
import { cgroupIdOf } from "../../linux/cgroups/hierarchy.ts";
import { native } from "../../linux/native/native.ts";
import type { ChosenHook } from "../../trace/coverage.ts";
import type { EngineContext } from "../common/engine.ts";
import { chooseHooks } from "./choose-hooks.ts";

function runByAgent({ snapshot, atStart, poll, tick, sampler, atContextSwitch }: Manifest): string[] {
  return [...snapshot, ...atStart, ...poll, tick, sampler?.program, atContextSwitch].filter(
    (program) => program !== undefined,
  );
}

/** Chooses, attaches and runs all of a gadget's programs except those that probe containers' files. */
export class KernelHooks {
  /** The programs that must be loaded with the gadget's object. */
  readonly programs: ReadonlySet<string>;
  readonly chosen: ChosenHook[];
  /** The work that these programs would not see if io_uring did it. */
  readonly missesIoUring: IoUringWork[];
  readonly perContainer: ContainerHooks | undefined;
  readonly #object: BpfObject;
  readonly #plan: TracePlan;
  readonly #context: EngineContext;
  readonly #attachedOnce: string[];
  readonly #onCalls: CallPrograms[];

  constructor(object: BpfObject, plan: TracePlan, context: EngineContext) {
    const { manifest } = plan.gadget;
    this.#object = object;
    this.#plan = plan;
    this.#context = context;
    const { chosen, hookPrograms } = chooseHooks(manifest, object.sections, {
      required: [...runByAgent(manifest), ...(manifest.bpfFunctions?.programs ?? [])],
      targeted: programsOf(manifest.targets),
    });
    const inContainers = hookPrograms.flatMap((program) => {
      const hook = containerHookOf(object.sections.get(program) ?? "");
      return hook ? [{ program, hook }] : [];
    });
    this.chosen = chosen;
    const methods = manifest.hooks.map((hook, index) =>
      hook.methods.find(({ name }) => name === chosen[index]?.method),
    );
    this.missesIoUring = [...new Set([manifest, ...methods].flatMap((it) => it?.missesIoUring ?? []))];
    this.#onCalls = callProgramsAmong(object, hookPrograms);
    const replaced = this.#onCalls.filter((it) => context.node.syscallHooks.runsCopiesOf(it));
    // Containers run copies of their programs. The originals are loaded too, so that a verifier's error shows
    // even when no container is selected.
    this.programs = new Set([...hookPrograms, ...runByAgent(manifest)]).difference(
      new Set(replaced.flatMap(programNamesOf)),
    );
    this.#attachedOnce = hookPrograms.filter((name) => !inContainers.some(({ program }) => program === name));
    if (inContainers.length > 0) this.perContainer = new ContainerHooks(object, inContainers, context.scope);
  }

  /** Resolves with the object's links. `send` takes the records of a snapshot that prints text. */
  async attach(send: (batch: Buffer) => void): Promise<number[]> {
    const { resources } = this.#context;
    const { gadget, params } = this.#plan;
    const { bpfStatistics, bpfFunctions, snapshot, atStart, sampler, atContextSwitch } = gadget.manifest;
    if (bpfStatistics) resources.adopt(native.enableBpfStatistics(), closeSync);
    for (const program of snapshot) await this.#takeSnapshot(program, send);
    await this.poll();
    const links: number[] = [];
    // This comes first, so that no thread that the other programs see leaves its CPU without it.
    if (atContextSwitch && params.unwind)
      links.push(...(await this.#object.attachAtContextSwitches(atContextSwitch)));
    for (const program of this.#attachedOnce) {
      const onCalls = this.#onCalls.find((it) => programNamesOf(it).includes(program));
      if (!onCalls) links.push(...(await this.#attachBySection(program)));
      else if (programNamesOf(onCalls)[0] === program)
        await this.#context.node.syscallHooks.attach(this.#object, onCalls, this.#context);
    }
    if (sampler) links.push(...(await this.#object.attachSampler(sampler.program, sampler.hertz)));
    if (bpfFunctions) {
      const filled = {
        in: fillParams(bpfFunctions.in, params),
        functions: fillParams(bpfFunctions.functions, params),
      };
      await attachToBpfFunctions(this.#object, { ...bpfFunctions, ...filled }, resources);
    }
    await this.perContainer?.start(resources, (error) => this.#context.onFailure(error));
    await this.#runEach(atStart);
    return links;
  }

  poll(): Promise<void> {
    return this.#runEach(this.#plan.gadget.manifest.poll);
  }

  async #runEach(programs: readonly string[]): Promise<void> {
    for (const program of programs) {
      if (isIterator(this.#object.sections.get(program))) await runIterator(this.#object, program);
      else this.#object.run(program);
    }
  }

  async #takeSnapshot(program: string, send: (batch: Buffer) => void): Promise<void> {
    const { btf, name } = this.#object;
    const text = await runIterator(this.#object, program);
    if (text.length === 0) return;
    const event = btf.variable(TYPE_MARKERS.event)?.type;
    if (event?.kind !== "pointer" || btf.resolve(event.type).name !== STRUCTS.line)
      throw new TraceError(
        "malformed",
        `gadget ${name}: ${program} prints text, so it needs TG_EVENT(${STRUCTS.line})`,
      );
    const { scope } = this.#context;
    scope.refresh();
    for (const batch of lineRecords(text, cgroupIdOf(scope.hierarchy.path))) send(batch);
  }

  async #attachBySection(program: string): Promise<number[]> {
    const section = this.#object.sections.get(program) ?? "";
    // libbpf would attach an iterator without complaint, but nothing would ever run it.
    if (isIterator(section))
      throw new TraceError(
        "malformed",
        `gadget ${this.#object.name}: list the iterator ${program} in snapshot, atStart or poll`,
      );
    const tracepoint = tracepointOf(section);
    if (!tracepoint) return this.#object.attach([program]);
    using tracefs = new Tracefs();
    return [
      await this.#object.attachTracepoint(program, tracefs.read(tracepoint.category, tracepoint.name).id, 0),
    ];
  }
}
