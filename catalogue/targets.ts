import type { Manifest, Target } from "./manifest.ts";
import type { Params } from "./params.ts";

/** Replaces each `${param}` by its value. */
export function fillParams(text: string, params: Params): string {
  return text.replace(/\$\{(\w+)\}/g, (whole, name: string) =>
    Object.hasOwn(params, name) ? String(params[name]) : whole,
  );
}

export function programsOf(targets: readonly Target[]): Set<string> {
  const probes = targets.flatMap(({ methods }) => methods.flatMap((method) => method.probes));
  return new Set(probes.flatMap(({ program, exit }) => (exit ? [program, exit] : program)));
}

/** The targets that these parameters turn on, with their names filled in. */
export function activeTargets(manifest: Manifest, params: Params): Target[] {
  const fill = (text: string): string => fillParams(text, params);
  const applies = ({ when }: Target): boolean =>
    Object.entries(when).every(([name, values]) => values.some((value) => value === params[name]));
  return manifest.targets.filter(applies).map((target) => ({
    ...target,
    title: target.title && fill(target.title),
    files: target.files.map(fill),
    methods: target.methods.map((method) => ({
      ...method,
      probes: method.probes.map((probe) => ({
        ...probe,
        usdt: probe.usdt && fill(probe.usdt),
        symbols: probe.symbols?.map(fill),
        functions: probe.functions?.map(fill),
      })),
    })),
  }));
}
