import { cosignFolder } from "../support/registry.ts";

/** The first build takes longer than a test may. */
export function setup() {
  cosignFolder();
}
