// Synthetic events of trace-gc, for the tests of what reads them.
import { findGadget } from "../../catalogue/catalogue.ts";
import { GcHistory } from "../../plugin/output/gc/gc-history.ts";
import { fieldsByMeaning } from "../../stream/meanings.ts";

const START_MS = Date.UTC(2026, 0, 1);
const FIELDS = Object.entries(findGadget("trace-gc").manifest.fields).map(([name, { meaning }]) => ({
  name,
  meaning,
}));
const UNKNOWN = Object.fromEntries(FIELDS.map(({ name }) => [name, null]));

/** Makes a JVM's pause of 1 ms whose other fields are null, unless `data` says otherwise. */
export function gcEvent(
  second,
  data = {},
  { pid = 10, tid = pid, podName = "api-0", containerId = "c1" } = {},
) {
  return {
    type: "event",
    time: new Date(START_MS + 1000 * second).toISOString(),
    gadget: "trace-gc",
    k8s: { node: "n1", namespace: "shop", podName, containerName: "app" },
    runtime: { containerId },
    proc: { pid, tid, comm: "app", uid: 0 },
    data: { ...UNKNOWN, language: "jvm", kind: "pause", durationNs: 1e6, ...data },
  };
}

export function historyOf(events) {
  const history = new GcHistory({ fields: fieldsByMeaning(FIELDS) });
  for (const event of events.toSorted((a, b) => a.time.localeCompare(b.time))) history.add(event);
  return history;
}

/** Gives the frames of a recording. Its events are already decoded, so its schema only declares the meanings. */
export function gcEventFrames(events) {
  const fields = FIELDS.map((field) => ({ ...field, offset: 0, encoding: { type: "integer", bytes: 8 } }));
  return [
    { kind: "schema", node: "n1", schema: { gadget: "trace-gc", arch: "x64", size: 48, fields } },
    ...events.map((record) => ({ kind: "record", node: "n1", record })),
  ];
}
