// The readers that a manifest may name. catalogue/manifest.ts lists the same names.
import type { ReaderName } from "../../catalogue/manifest.ts";
import { dotnet } from "./dotnet/reader.ts";
import { goReader } from "./go/reader.ts";
import { hotspot } from "./jvm/reader.ts";
import type { RuntimeReader } from "./reader.ts";
import { v8Reader } from "./v8/reader.ts";

export const READERS: Partial<Record<ReaderName, RuntimeReader>> = {
  hotspot,
  go: goReader,
  v8: v8Reader,
  dotnet,
};
