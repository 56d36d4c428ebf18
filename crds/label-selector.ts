import * as z from "zod";

const labelKey = z.string().min(1).max(317);
const labelValue = z.string().max(63);

export const labelMap = () => z.record(labelKey, labelValue).meta({ maxProperties: 64 });

const requirement = z
  .strictObject({
    key: labelKey.describe("The label's key."),
    operator: z
      .enum(["In", "NotIn", "Exists", "DoesNotExist"])
      .describe("How the label relates to the values."),
    values: z.array(labelValue).max(256).optional().describe("The values, for In and NotIn."),
  })
  .refine(({ operator, values }) => operator.endsWith("In") === Boolean(values?.length), {
    error: "In and NotIn need values; Exists and DoesNotExist take none",
  })
  .meta({
    "x-kubernetes-validations": [
      {
        rule: "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
        message: "In and NotIn need values; Exists and DoesNotExist take none",
      },
    ],
  });

export const labelSelector = z.strictObject({
  matchLabels: labelMap().optional().describe("Labels that must have exactly these values."),
  matchExpressions: z.array(requirement).max(64).optional().describe("Requirements that must all hold."),
});

export type LabelSelector = z.infer<typeof labelSelector>;
export type LabelRequirement = z.infer<typeof requirement>;
export type Labels = Readonly<Record<string, string>>;

/** A selector may hold 16,384 values, and is tried on every pod whenever one changes. */
const valueSets = new WeakMap<string[], Set<string>>();

function setOf(values: string[]): Set<string> {
  const set = valueSets.get(values) ?? new Set(values);
  valueSets.set(values, set);
  return set;
}

function meets({ key, operator, values }: LabelRequirement, labels: Labels): boolean {
  const value = Object.hasOwn(labels, key) ? labels[key] : undefined;
  const listed = value !== undefined && values !== undefined && setOf(values).has(value);
  return { In: listed, NotIn: !listed, Exists: value !== undefined, DoesNotExist: value === undefined }[
    operator
  ];
}

/** An absent selector matches everything. */
export function matchesLabels(selector: LabelSelector | undefined, labels: Labels): boolean {
  return (
    Object.entries(selector?.matchLabels ?? {}).every(([key, value]) => labels[key] === value) &&
    (selector?.matchExpressions ?? []).every((expression) => meets(expression, labels))
  );
}
