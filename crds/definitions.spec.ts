import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import * as z from "zod";
import { VERSION } from "../base/installation.ts";
import { customResourceDefinitions, structuralSchema } from "./definitions.ts";

it("the chart holds the current CRDs; if not, run `make generate`", () => {
  const documents = parseAllDocuments(readFileSync("charts/tracegadget/templates/crds.yaml", "utf8"));
  expect(documents.map((document) => document.toJS())).toEqual(customResourceDefinitions());
});

it("the chart installs this version", () => {
  expect(parse(readFileSync("charts/tracegadget/Chart.yaml", "utf8")).appVersion).toBe(VERSION);
});

it("describes every field for kubectl explain", () => {
  const undescribed = (schema, path) =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]);
  for (const { spec } of customResourceDefinitions()) {
    expect(undescribed(spec.versions[0].schema.openAPIV3Schema, spec.names.kind)).toEqual([]);
  }
});

it("refuses a schema that is not structural", () => {
  expect(() => structuralSchema(z.object({ value: z.union([z.string(), z.number()]) }))).toThrow(/anyOf/);
});
