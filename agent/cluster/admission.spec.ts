import { expect, it } from "vitest";
import { admitTraces } from "./admission.ts";

const candidate = (uid, { namespace = "shop", age = 0, ...state } = {}) => ({
  trace: { metadata: { uid, namespace: namespace || undefined, creationTimestamp: `2026-01-0${9 - age}` } },
  isWanted: true,
  hasPods: true,
  isLoaded: false,
  ...state,
});

const place = (candidates, quotas) =>
  Object.fromEntries(
    Array.from(
      admitTraces(candidates, { tracesPerNamespace: 9, tracesPerNode: 2, ...quotas }),
      ([uid, admission]) => [uid, admission.reason ?? admission],
    ),
  );

it("gives a spare place to a trace without pods, and takes it back for one with", () => {
  const [idle, busy] = [candidate("idle", { hasPods: false, isLoaded: true, age: 5 }), candidate("busy")];
  expect(place([idle, busy])).toEqual({ idle: "load", busy: "load" });
  expect(place([idle, busy, candidate("new")])).toEqual({ idle: "standby", busy: "load", new: "load" });
});

it("lets only an administrator's trace displace one that runs", () => {
  const running = ["a", "b"].map((uid, index) => candidate(uid, { isLoaded: true, age: 2 - index }));
  expect(place([...running, candidate("older", { age: 5 })])).toEqual({
    a: "load",
    b: "load",
    older: "QuotaExceeded",
  });
  expect(place([...running, candidate("admin", { namespace: "" })])).toEqual({
    a: "load",
    b: "QuotaExceeded",
    admin: "load",
  });
});

it("leaves out a namespace's newest traces beyond its quota, counting those that are over", () => {
  const candidates = [
    candidate("over", { isWanted: false, age: 2 }),
    candidate("new"),
    candidate("other", { namespace: "other" }),
  ];
  expect(place(candidates, { tracesPerNamespace: 1 })).toEqual({ over: "off", new: "off", other: "load" });
});
