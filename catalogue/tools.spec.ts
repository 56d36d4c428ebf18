import { expect, it } from "vitest";
import { gadgetManifest } from "./manifest.ts";
import { toolGadget } from "./tools.ts";

it.each(["argdist", "trace", "bpftrace", "why", "tplist"])(
  "%s has a valid manifest, with every default",
  (tool) => {
    const { manifest } = toolGadget(tool);
    const { abi, name, description, bufferSize, params, fields } = manifest;
    expect(manifest).toStrictEqual(
      gadgetManifest.parse({ abi, name, description, bufferSize, params, fields }),
    );
  },
);
