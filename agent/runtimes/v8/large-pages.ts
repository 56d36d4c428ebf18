// With --use-largepages, Node copies its code into anonymous memory as it starts. Probes that come later never fire
// there. Probes that came earlier are copied too, the kernel does not know the copies, and Node dies of SIGTRAP.
// https://github.com/nodejs/node/blob/v24.x/src/large_pages/node_large_page.cc
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { LaunchCheck } from "../reader.ts";

/** The code that does the copying has a section of its own. A build without it ignores the option. */
const COPIER_SECTION = "lpstub";
const OPTION = /--use[-_]largepages[= ]+"?(?:on|silent)\b/;

const objectToLargePages: LaunchCheck = (args, environment) =>
  [args.join(" "), ...environment.filter((entry) => entry.startsWith("NODE_OPTIONS="))].some((text) =>
    OPTION.test(text),
  )
    ? "it was started with --use-largepages, under which a probe would either never fire or crash it"
    : undefined;

export function largePagesCheck(elf: ElfFile): LaunchCheck | undefined {
  return elf.section(COPIER_SECTION) ? objectToLargePages : undefined;
}
