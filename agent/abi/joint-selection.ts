import type { Verdict } from "../trace/scope.ts";

/** When traces disagree about a cgroup, the verdict that comes later in this list wins. */
const STRENGTH: readonly (Verdict | undefined)[] = [false, undefined, true, "holds containers", "container"];

/** Merges the verdicts of several traces, its members, so that a cgroup is selected if any member selects it. */
export class JointSelection<Member> {
  readonly verdicts = new Map<number, Verdict>();
  readonly #byMember = new Map<Member, ReadonlyMap<number, Verdict>>();

  set(member: Member, verdicts: ReadonlyMap<number, Verdict>): void {
    const previous = this.#byMember.get(member);
    this.#byMember.set(member, verdicts);
    // Having no verdict outweighs `false`, so a new member can change the result for every known cgroup.
    for (const id of new Set([...(previous ?? this.verdicts).keys(), ...verdicts.keys()]))
      if (!previous || previous.get(id) !== verdicts.get(id)) this.#join(id);
  }

  delete(member: Member): void {
    const known = new Set(this.#byMember.values().flatMap((verdicts) => verdicts.keys()));
    this.#byMember.delete(member);
    for (const id of known) this.#join(id);
  }

  /** A member with no verdict on a cgroup may select it through an ancestor, so only all of them can rule it out. */
  #join(id: number): void {
    const strengths = Array.from(this.#byMember.values(), (verdicts) => STRENGTH.indexOf(verdicts.get(id)));
    const verdict = STRENGTH[Math.max(...strengths)];
    if (verdict === undefined) this.verdicts.delete(id);
    else this.verdicts.set(id, verdict);
  }
}
