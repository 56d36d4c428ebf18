// Gets the gadget for `run --local` from a folder or a package.
import { TraceError } from "../../base/error.ts";
import type { Gadget } from "../../catalogue/catalogue.ts";
import { ARCHITECTURES, aboutPackage, gadgetIn, OWN_ARCHITECTURE } from "../../catalogue/package-format.ts";
import { parseReference } from "../../oci/reference.ts";
import type { RegistryFlags } from "../request/flags.ts";
import { isFolder } from "../request/user-files.ts";
import { buildFolder } from "./compile.ts";
import { savePackage, storedPackage } from "./store.ts";
import { download } from "./transfer.ts";

export async function localGadget(source: string, flags: RegistryFlags): Promise<Gadget> {
  if (isFolder(source))
    return gadgetIn(
      await buildFolder(
        source,
        ARCHITECTURES.filter((name) => name === OWN_ARCHITECTURE),
      ),
    );
  const reference = parseReference(source);
  return aboutPackage(source, async () => {
    // Signatures are kept only in the registry, so with `--key` the local store cannot be used alone.
    const stored = flags.key === undefined ? await storedPackage(reference) : undefined;
    if (flags.key === undefined && !flags.allowUnsigned && (stored?.trust ?? "unchecked") === "unchecked") {
      throw new TraceError(
        "invalid",
        "it would run in the kernel, and was neither built nor verified here; give its signer's --key, or --allow-unsigned",
      );
    }
    const found = stored ?? (await download(reference, flags));
    if (!stored) savePackage(reference, found);
    return gadgetIn(found.package);
  });
}
