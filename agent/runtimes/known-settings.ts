// The USDT probes that exist in a file, and still do not fire unless the process has some setting.
import type { ElfFile } from "../linux/elf/elf-file.ts";
import type { UsdtSite } from "../linux/elf/usdt-notes.ts";
import { cpythonSetting } from "./cpython/probe-settings.ts";
import { hotspotSetting } from "./jvm/probe-settings.ts";
import { phpSetting } from "./php/probe-settings.ts";
import type { ProbeSetting } from "./probe-setting.ts";
import { rubySetting } from "./ruby/probe-settings.ts";

/** Gives undefined for a probe that needs nothing. Throws an "unsupported" error for one that would do harm. */
export async function settingOf(elf: ElfFile, site: UsdtSite): Promise<ProbeSetting | undefined> {
  const { provider, name } = site;
  switch (provider) {
    case "hotspot":
      return hotspotSetting(elf, site);
    case "python":
      return cpythonSetting(elf, name);
    case "php":
      return phpSetting(elf, name);
    case "ruby":
      return rubySetting(name);
    default:
      return undefined;
  }
}
