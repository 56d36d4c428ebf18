// Metadata that an API server takes, and metadata that it refuses. A cluster test checks both lists against one.
const owner = { apiVersion: "apps/v1", kind: "Deployment", name: "a", uid: "1" };

export const VALID_METADATA = [
  { name: `1.a-${"b".repeat(249)}` },
  { generateName: "a.b-" },
  { labels: { "example.com/A_b.c": "", a: "B".repeat(63) } },
  { annotations: { "Example.COM/a": "any\ntext" } },
  { finalizers: ["example.com/a"], ownerReferences: [{ ...owner, controller: true }] },
];

export const INVALID_METADATA = [
  ...["Писе Бутове", "Upper", "a_b", "a-", "a..b", "a/b", "a\n", "a".repeat(254)].map((name) => ({ name })),
  { generateName: "A-" },
  { namespace: "a.b" },
  ...["a b", "/a", "a/b/c", "Example.com/a", "a".repeat(64)].map((key) => ({ labels: { [key]: "v" } })),
  ...["a/b", "-a", "a".repeat(64), 1].map((value) => ({ labels: { a: value } })),
  { annotations: { "a b": "" } },
  { annotations: { a: "é".repeat(128 * 1024) } },
  { finalizers: ["a b"] },
  { finalizers: ["orphan", "foregroundDeletion"] },
  { ownerReferences: [{ ...owner, uid: "" }] },
  { ownerReferences: [{ ...owner, apiVersion: "v1", kind: "Event" }] },
  { ownerReferences: ["1", "2"].map((uid) => ({ ...owner, uid, controller: true })) },
  { label: {} },
];
