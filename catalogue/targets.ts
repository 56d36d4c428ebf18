import type { Manifest, Target } from "./manifest.ts";
import type { Params } from "./params.ts";

/** The targets that these parameters turn on, with each `${param}` in their names filled in. */
export function activeTargets(manifest: Manifest, params: Params): Target[] {
  const fill = (text: string): string =>
    text.replace(/\$\{(\w+)\}/g, (whole, name: string) =>
      Object.hasOwn(params, name) ? String(params[name]) : whole,
    );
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
      })),
    })),
  }));
}
