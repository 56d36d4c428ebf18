// Checks a trace's metadata as the API server would, so that `--dry-run` prints nothing that `kubectl apply`
// refuses. The rules are those of apimachinery's pkg/api/validation/objectmeta.go.
import * as z from "zod";
import { checkSchema } from "../../base/schema-check.ts";
import { quote } from "../../base/suggest.ts";

const MAX_ANNOTATION_BYTES = 256 * 1024;
const DNS_LABEL = /^[a-z\d](?:[-a-z\d]*[a-z\d])?$/;
const WORD = /^[a-z\d](?:[-\w.]{0,61}[a-z\d])?$/i;
const ENDS = "starting and ending with a letter or digit";
const NAME_RULE = `use up to 253 lower-case letters, digits, "-" and ".", each part ${ENDS}`;
const WORD_RULE = `up to 63 letters, digits, "-", "_" and ".", ${ENDS}`;
const KEY_RULE = `use ${WORD_RULE}, optionally after a prefix such as example.com/`;

function isName(text: string): boolean {
  return text.length <= 253 && text.split(".").every((part) => DNS_LABEL.test(part));
}

function isKey(text: string): boolean {
  const parts = text.split("/");
  return parts.length <= 2 && WORD.test(parts.pop() ?? "") && parts.every(isName);
}

const textWhere = (test: (text: string) => boolean, rule: string) =>
  z.string().refine(test, { error: ({ input }) => `${quote(String(input))} is not valid; ${rule}` });

const mapWhere = (isValidKey: (key: string) => boolean, value: z.ZodType<string>) =>
  z.record(z.string(), value).superRefine((map, context) => {
    for (const key of Object.keys(map))
      if (!isValidKey(key)) context.addIssue(`the key ${quote(key)} is not valid; ${KEY_RULE}`);
  });

const required = z.string().min(1, "must not be empty");

const owner = z
  .strictObject({
    apiVersion: textWhere((text) => /^([^/]*\/)?[^/]+$/.test(text), "write GROUP/VERSION or VERSION"),
    kind: required,
    name: required,
    uid: required,
    controller: z.boolean().optional(),
    blockOwnerDeletion: z.boolean().optional(),
  })
  .refine(({ apiVersion, kind }) => apiVersion !== "v1" || kind !== "Event", "an Event cannot be an owner");

const objectMeta = z.strictObject({
  name: textWhere((text) => text === "" || isName(text), NAME_RULE).optional(),
  // The API server adds five letters, so the prefix may end in a dash.
  generateName: textWhere((text) => text === "" || isName(text.replace(/-$/, "a")), NAME_RULE).optional(),
  namespace: textWhere(
    (text) => text.length <= 63 && DNS_LABEL.test(text),
    `use up to 63 lower-case letters, digits and "-", ${ENDS}`,
  ).optional(),
  labels: mapWhere(
    isKey,
    textWhere((text) => text === "" || WORD.test(text), `use ${WORD_RULE}`),
  ).optional(),
  annotations: mapWhere((key) => isKey(key.toLowerCase()), z.string())
    .refine(
      (map) => Buffer.byteLength(Object.entries(map).flat().join("")) <= MAX_ANNOTATION_BYTES,
      "must not be larger than 256 KiB in all",
    )
    .optional(),
  finalizers: z
    .array(textWhere(isKey, KEY_RULE))
    .refine(
      (names) => !(names.includes("orphan") && names.includes("foregroundDeletion")),
      "cannot hold both orphan and foregroundDeletion",
    )
    .optional(),
  ownerReferences: z
    .array(owner)
    .refine((owners) => owners.filter((it) => it.controller).length <= 1, "only one may be the controller")
    .optional(),
  // The API server sets these. They come along in a file that `kubectl get -o yaml` wrote.
  uid: z.string().optional(),
  resourceVersion: z.string().optional(),
  selfLink: z.string().optional(),
  generation: z.int().optional(),
  creationTimestamp: z.string().optional(),
  deletionTimestamp: z.string().optional(),
  deletionGracePeriodSeconds: z.int().optional(),
  managedFields: z.array(z.unknown()).optional(),
});

export function checkMetadata(metadata: object): void {
  checkSchema(objectMeta, metadata, "metadata");
}
