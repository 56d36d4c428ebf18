import { expect, it } from "vitest";
import { INVALID_METADATA, VALID_METADATA } from "../../test/support/metadata-cases.ts";
import { checkMetadata } from "./metadata.ts";

it.each(VALID_METADATA)("takes valid metadata (%#)", (metadata) => {
  expect(() => checkMetadata(metadata)).not.toThrow();
});

it.each(INVALID_METADATA)("names the field of invalid metadata (%#)", (metadata) => {
  expect(() => checkMetadata(metadata)).toThrow(Object.keys(metadata)[0]);
});
