/** Each step drops what says least: arguments, then templates' arguments, a Go import path, and Java's packages. */
const STEPS: ((name: string) => string)[] = [
  (name) => name.replace(/(?<=[\w>])\(.+\)(?: const)?$/, "(…)"),
  (name) => name.replace(/(?<=\w)<.+>/, "<…>"),
  (name) => name.replace(/^(?:[\w.-]+\/)+/, ""),
  (name) => name.replace(/^(?:[a-z]\w*\.)+(?=[A-Z][\w$]*\.)/, ""),
];

/** Drops parts of a function's name until it has at most `length` characters, or has no more parts to spare. */
export function shortName(name: string, length: number): string {
  return STEPS.reduce((text, step) => (text.length > length ? step(text) : text), name);
}
