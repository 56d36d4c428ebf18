import { close, closeSync, openSync } from "node:fs";
import { constants } from "node:os";
import { promisify } from "node:util";
import { hasCode, isSystemError, messageOf, TraceError } from "../../../base/error.ts";
import { Serial } from "../../../base/serial.ts";
import { Signal } from "../../../base/signal.ts";
import { VARIABLES } from "../../abi/names.ts";
import type { BpfObject } from "../../linux/bpf/object.ts";
import type { ContainerHook } from "../../linux/bpf/sections.ts";
import { type NativeError, native } from "../../linux/native/native.ts";
import { attachTrafficControl } from "../../linux/network/traffic-control.ts";
import { ATTACHED, type ContainerNotice, type NoticeSource } from "../../trace/container-notices.ts";
import type { Scope, Workload } from "../../trace/scope.ts";
import { cgroupPoint, type HookPoint, isNetwork, networkPoint } from "./hook-points.ts";

/** The hooks are polled, because no event tells us when a process enters a network namespace. */
const POLL_INTERVAL_MS = 250;
const FINDERS = { network: networkPoint, cgroup: cgroupPoint };
type PointKind = keyof typeof FINDERS;

export interface ContainerProgram {
  program: string;
  hook: ContainerHook;
}

interface AttachedHook {
  /** The container to which this hook's events are attributed. A pod's containers share one network. */
  ownerId: number;
  notice: ContainerNotice;
  resources: AsyncDisposableStack;
}

const placeOf = ({ hook }: ContainerProgram): PointKind => (hook.kind === "cgroup" ? "cgroup" : "network");

async function attachProgram(
  object: BpfObject,
  { program, hook }: ContainerProgram,
  pointFd: number,
  resources: AsyncDisposableStack,
): Promise<string> {
  if ("directions" in hook) return attachTrafficControl(object, { program, hook }, pointFd, resources);
  if (hook.kind === "cgroup") return object.attachCgroup(program, pointFd).then(() => "cgroup");
  try {
    resources.adopt(native.packetSocket(pointFd, object.programFd(program)), promisify(close));
    return "socket filter";
  } catch (error) {
    if ((error as NativeError).errno !== constants.errno.EPERM) throw error;
    throw new TraceError(
      "forbidden",
      "a socket filter needs CAP_NET_RAW; add it to the chart's agent.securityContext",
    );
  }
}

/** Keeps a gadget's socket filters, tc programs and cgroup programs attached to each selected container. */
export class ContainerHooks implements NoticeSource {
  readonly changed = new Signal();
  readonly #object: BpfObject;
  readonly #programs: Map<PointKind, ContainerProgram[]>;
  readonly #scope: Scope;
  readonly #steps = new Serial();
  /** The attachments, by the key of their network namespace or cgroup. */
  readonly #attachments = new Map<string, AttachedHook>();
  #notices = new Map<number, ContainerNotice[]>();

  constructor(object: BpfObject, programs: ContainerProgram[], scope: Scope) {
    this.#object = object;
    this.#programs = Map.groupBy(programs, placeOf);
    this.#scope = scope;
  }

  noticesOn({ id, alive }: Workload): ContainerNotice[] | undefined {
    return alive ? this.#notices.get(id) : [];
  }

  async start(resources: AsyncDisposableStack, onFailure: (error: unknown) => void): Promise<void> {
    let isQueued = false;
    const queue = (): void => {
      if (isQueued) return;
      isQueued = true;
      const step = (): Promise<void> => {
        isQueued = false;
        return this.#converge(this.#scope.workloads().filter(({ alive }) => alive));
      };
      this.#steps.run(step).catch(onFailure);
    };
    const timer = setInterval(queue, POLL_INTERVAL_MS);
    const stopListening = this.#scope.changed.listen(queue);
    resources.defer(() => {
      clearInterval(timer);
      stopListening();
      return this.#steps.run(() => this.#detachUnless(() => false));
    });
    queue();
    await this.#steps.run(() => undefined);
  }

  async #detachUnless(isWanted: (key: string, ownerId: number) => boolean): Promise<void> {
    for (const [key, { ownerId, resources }] of this.#attachments) {
      if (isWanted(key, ownerId)) continue;
      this.#attachments.delete(key);
      await resources.disposeAsync();
    }
  }

  async #converge(workloads: Workload[]): Promise<void> {
    const wanted = workloads.flatMap((workload) =>
      [...this.#programs.keys()].flatMap((place) => {
        const point = FINDERS[place](workload, this.#scope);
        return point ? [{ id: workload.id, place, point }] : [];
      }),
    );
    await this.#detachUnless((key, ownerId) =>
      wanted.some(({ id, point }) => id === ownerId && "key" in point && point.key === key),
    );
    const notices = new Map<number, ContainerNotice[]>();
    for (const { id, place, point } of wanted) {
      const notice: ContainerNotice | undefined =
        "refusal" in point
          ? { reason: "Unsupported", message: `cannot trace its ${place}: ${point.refusal}` }
          : (this.#attachments.get(point.key) ?? (await this.#attach(id, place, point)))?.notice;
      if (notice) notices.set(id, [...(notices.get(id) ?? []), notice]);
    }
    const hasChanged = JSON.stringify([...notices]) !== JSON.stringify([...this.#notices]);
    this.#notices = notices;
    if (hasChanged) this.changed.emit();
  }

  /**
   * Attaches a new copy of the programs to one network namespace or cgroup. The programs run without a task,
   * so a constant in their copy is the only way for them to know their container.
   */
  async #attach(
    ownerId: number,
    place: PointKind,
    { key, path }: Extract<HookPoint, { key: string }>,
  ): Promise<AttachedHook | undefined> {
    const programs = this.#programs.get(place) ?? [];
    const resources = new AsyncDisposableStack();
    let notice: ContainerNotice;
    try {
      const fd = resources.adopt(openSync(path, "r"), closeSync);
      if (place === "network" && !isNetwork(fd, key))
        throw new TraceError("not-found", "its process has gone");
      const copy = resources.adopt(this.#object.copy(programs.map(({ program }) => program)), (it) =>
        it.close(),
      );
      copy.setVariable(VARIABLES.containerCgroup, ownerId);
      await copy.load();
      const methods = new Set<string>();
      for (const program of programs) methods.add(await attachProgram(copy, program, fd, resources));
      const method = [...methods].join(", ");
      notice = {
        reason: ATTACHED,
        message: `tracing its ${place} (${method})`,
        attachment: { target: place, file: "kernel", method },
      };
    } catch (error) {
      await resources.disposeAsync();
      if (isSystemError(error, "ENOENT", "ESRCH") || hasCode(error, "not-found")) return undefined;
      notice = { reason: "AttachFailed", message: `cannot trace its ${place}: ${messageOf(error)}` };
    }
    const attachment = { ownerId, notice, resources };
    this.#attachments.set(key, attachment);
    return attachment;
  }
}
