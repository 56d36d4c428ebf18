// With --use-largepages, Node copies its code into anonymous memory as it starts. Probes that come later never fire
// there. Probes that came earlier are copied too, the kernel does not know the copies, and Node dies of SIGTRAP.
// https://github.com/nodejs/node/blob/v24.x/src/large_pages/node_large_page.cc
import type { ElfFile } from "../../linux/elf/elf-file.ts";

/** The code that does the copying has a section of its own. A build without it ignores the option. */
const COPIER_SECTION = "lpstub";
const OPTION = /--use[-_]largepages[= \0]+"?(?:on|silent)\b/;

export async function objectionToLargePages(
  elf: ElfFile,
  readLaunch: (part: "cmdline" | "environ") => Promise<string>,
): Promise<string | undefined> {
  if (!elf.section(COPIER_SECTION)) return undefined;
  const options = (await readLaunch("environ"))
    .split("\0")
    .find((entry) => entry.startsWith("NODE_OPTIONS="));
  return [await readLaunch("cmdline"), options ?? ""].some((text) => OPTION.test(text))
    ? "it was started with --use-largepages, under which a probe would either never fire or crash it"
    : undefined;
}
