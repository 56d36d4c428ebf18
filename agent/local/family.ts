// The agent's side of bpf/family-watch.bpf.c.
import { readdirSync } from "node:fs";
import { Shared } from "../../base/shared.ts";
import { MAPS, VARIABLES } from "../abi/names.ts";
import { BpfObject } from "../linux/bpf/object.ts";
import { describeOwnProcess } from "../linux/bpf/own-process.ts";
import { SelfInspector } from "../linux/bpf/self-inspector.ts";
import { native } from "../linux/native/native.ts";
import { statusField } from "../linux/process/process-status.ts";
import { isRunning } from "../linux/process/threads.ts";
import type { ProcessFamily } from "../trace/scope.ts";

/** Members beyond this number are selected only while their ancestry shows them to be descendants. */
const MAX_MEMBERS = 65_536;
/** This is TG_FAMILY_KEY, which keeps a pid apart from the ids of cgroups. */
const FAMILY_KEY = 1n << 63n;

const parentOf = (pid: number): number => Number(statusField(pid, "PPid"));

function withDescendants(pid: number): number[] {
  const children = Map.groupBy(readdirSync("/proc").map(Number).filter(Boolean), parentOf);
  const family = new Set([pid]);
  for (const member of family) for (const child of children.get(member) ?? []) family.add(child);
  return [...family];
}

/** A process and its descendants. While it is followed, it also keeps those whose parent has exited. */
export class Family implements ProcessFamily {
  mapFd: number | undefined;
  readonly #founder: number;

  constructor(pid: number) {
    this.#founder = pid;
  }

  async follow(): Promise<AsyncDisposable> {
    await using resources = new AsyncDisposableStack();
    const own = await describeOwnProcess(false, new Shared(() => SelfInspector.load()));
    const object = resources.adopt(await BpfObject.open("family-watch"), (it) => it.close());
    object.setVariable(VARIABLES.pidLevel, own.pidLevel);
    object.setVariable(VARIABLES.pidNamespace, own.pidNamespace);
    object.setVariable(VARIABLES.onlyPid, this.#founder);
    object.setMaxEntries(MAPS.selection, MAX_MEMBERS);
    await object.load();
    await object.attach();
    this.mapFd = object.mapFd(MAPS.selection);
    resources.defer(() => void (this.mapFd = undefined));
    // Listing them after attaching leaves no moment in which a new child is missed.
    for (const pid of withDescendants(this.#founder).slice(0, MAX_MEMBERS / 2))
      native.mapUpdate(
        this.mapFd,
        Buffer.from(BigUint64Array.of(FAMILY_KEY | BigInt(pid)).buffer),
        Buffer.of(1),
      );
    return resources.move();
  }

  /** The founder comes first. */
  members(): number[] {
    if (this.mapFd === undefined) return withDescendants(this.#founder);
    const keys = native.mapKeys(this.mapFd, 8);
    const pids = Array.from({ length: keys.length / 8 }, (_, index) => keys.readUInt32LE(8 * index));
    return [...new Set([this.#founder, ...pids.sort((a, b) => a - b)])];
  }

  orphans(): number[] {
    const members = new Set(this.members());
    return [...members].filter(
      (pid) => pid !== this.#founder && !members.has(parentOf(pid)) && isRunning(pid),
    );
  }
}
