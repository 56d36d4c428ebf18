import type { BpfObject } from "../linux/bpf/object.ts";
import type { Verdict } from "../trace/scope.ts";
import { JointSelection } from "./joint-selection.ts";
import { MAPS } from "./names.ts";
import { SelectionMap } from "./selection-map.ts";

/** The selection of a BPF object that several traces share. It takes in every cgroup that any of them selects. */
export class SharedSelection<Member> {
  readonly #joint = new JointSelection<Member>();
  readonly #map: SelectionMap;

  constructor(object: BpfObject) {
    this.#map = new SelectionMap(object.mapFd(MAPS.selection));
  }

  set(member: Member, verdicts: ReadonlyMap<number, Verdict>): void {
    this.#joint.set(member, verdicts);
    this.#map.update(this.#joint.verdicts);
  }

  delete(member: Member): void {
    this.#joint.delete(member);
    this.#map.update(this.#joint.verdicts);
  }
}
