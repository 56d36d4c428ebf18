import { release } from "node:os";
import { TraceError } from "../../../base/error.ts";
import type { Manifest } from "../../../catalogue/manifest.ts";
import { kernelLackFor } from "../../linux/bpf/kernel-features.ts";
import type { ChosenHook } from "../../trace/coverage.ts";

/**
 * Chooses the programs to attach in the kernel. For each of the manifest's hooks, that is the first method
 * that this kernel supports. Every program that the manifest does not name is attached too. `required` lists
 * the programs that the manifest runs in other ways, which the kernel must also support.
 */
export function chooseHooks(
  { name: gadget, hooks }: Manifest,
  sections: ReadonlyMap<string, string>,
  { targeted, required }: { targeted: ReadonlySet<string>; required: readonly string[] },
  lackFor = kernelLackFor,
): { chosen: ChosenHook[]; hookPrograms: string[] } {
  const named = targeted.union(
    new Set([...required, ...hooks.flatMap(({ methods }) => methods.flatMap(({ programs }) => programs))]),
  );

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
  firstSupported([{ programs: [...required] }]);
  const { programs: always } = firstSupported([
    { programs: [...sections.keys()].filter((program) => !named.has(program)) },
  ]);
  const picks = hooks.map(({ name, methods }) => ({ name, method: firstSupported(methods) }));
  return {
    chosen: picks.map(({ name, method }) => ({ name, method: method.name })),
    hookPrograms: [...always, ...picks.flatMap(({ method }) => method.programs)],
  };
}
