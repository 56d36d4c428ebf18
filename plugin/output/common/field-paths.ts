// `--fields` names parts of a record, either by a short name such as "pod" or by a path such as "k8s.podName".
import { TraceError } from "../../../base/error.ts";
import { unknownName } from "../../../base/suggest.ts";
import { COMMON_PATHS } from "../../../stream/records.ts";

export const SHORT_NAMES: Readonly<Record<string, string>> = {
  time: "time",
  node: "k8s.node",
  namespace: "k8s.namespace",
  pod: "k8s.podName",
  container: "k8s.containerName",
  owner: "k8s.owner",
  image: "runtime.image",
  pid: "proc.pid",
  tid: "proc.tid",
  comm: "proc.comm",
  uid: "proc.uid",
};

/** Turns a list such as "pod,durationNs" into paths such as k8s.podName and data.durationNs. */
export function resolveFields(list: string, dataFields: readonly string[]): string[] {
  const paths = [...COMMON_PATHS, "k8s.owner", ...dataFields.map((name) => `data.${name}`)];
  const names = new Map([
    ...paths.flatMap((path) => [
      [path.slice(path.lastIndexOf(".") + 1), path] as const,
      [path, path] as const,
    ]),
    ...Object.entries(SHORT_NAMES),
    ...dataFields.map((name) => [name, `data.${name}`] as const),
  ]);
  return list.split(",").map((name) => {
    const path = names.get(name.trim());
    if (!path)
      throw new TraceError(
        "invalid",
        unknownName("field", name, [...Object.keys(SHORT_NAMES), ...dataFields]),
      );
    return path;
  });
}

type Nested = Record<string, unknown>;

export function pathReader(path: string): (record: object) => unknown {
  const keys = path.split(".");
  return (record) => keys.reduce<unknown>((value, key) => (value as Nested | undefined)?.[key], record);
}

/** Copies the record's type and the values at these paths into a new object with the same nesting. */
export function pickPaths(record: object, paths: readonly string[]): object {
  const picked: Nested = {};
  for (const path of ["type", ...paths]) {
    const value = pathReader(path)(record);
    if (value === undefined) continue;
    const keys = path.split(".");
    const last = keys.pop() ?? "";
    keys.reduce((parent, key) => (parent[key] ??= {}) as Nested, picked)[last] = value;
  }
  return picked;
}
