import { release } from "node:os";
import { TraceError } from "../../base/error.ts";
import type { Manifest } from "../../catalogue/manifest.ts";
import type { ChosenHook } from "../trace/program.ts";
import { featureChecker } from "./kernel-features.ts";

/**
 * The programs to attach in the kernel: of each of the manifest's hooks the first method that this
 * kernel supports, and every program that neither a hook nor a target names.
 */
export function chooseHooks(
  { name: gadget, hooks }: Manifest,
  sections: ReadonlyMap<string, string>,
  targeted: ReadonlySet<string>,
  lackFor = featureChecker(),
): { chosen: ChosenHook[]; hookPrograms: string[] } {
  const named = targeted.union(
    new Set(hooks.flatMap(({ methods }) => methods.flatMap(({ programs }) => programs))),
  );
  const [absent] = named.difference(new Set(sections.keys()));
  if (absent) throw new TraceError("malformed", `gadget ${gadget}: its object has no program ${absent}`);

  const firstSupported = <Method extends { programs: string[] }>(methods: Method[]): Method => {
    const lacks: string[] = [];
    for (const method of methods) {
      const lack = method.programs.map((program) => lackFor(sections.get(program) ?? "")).find(Boolean);
      if (!lack) return method;
      lacks.push(lack);
    }
    throw new TraceError(
      "unsupported",
      `${gadget} needs ${lacks.join(" or ")}, which Linux ${release()} lacks`,
    );
  };
  const { programs: always } = firstSupported([
    { programs: [...sections.keys()].filter((program) => !named.has(program)) },
  ]);
  const picks = hooks.map(({ name, methods }) => ({ name, method: firstSupported(methods) }));
  return {
    chosen: picks.map(({ name, method }) => ({ name, method: method.name })),
    hookPrograms: [...always, ...picks.flatMap(({ method }) => method.programs)],
  };
}
