// What a script should know of the USDT probes that it names: that one may not fire, or that its string has no end.
import { hasCode } from "../../../base/error.ts";
import { listAt, type Token } from "../../../probes/bpftrace/tokens.ts";
import type { Architecture } from "../../../probes/registers.ts";
import { parseDeclarations } from "../../../probes/syntax/declaration-syntax.ts";
import { runtimeDeclarations } from "../../../probes/types/runtime-declarations.ts";
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import type { UsdtSite } from "../../linux/elf/usdt-notes.ts";
import { settingOf } from "../../runtimes/known-settings.ts";
import type { ReturnPolicy } from "../../sites/returns/return-plan.ts";

/** The numbers of the arguments that the code reads with `str(argN)`, which stops only at a zero byte. */
function readWithoutLength(code: Token[][]): number[] {
  return code.flatMap((tokens) =>
    tokens.flatMap(({ text }, at) => {
      if (text !== "str" || tokens[at + 1]?.text !== "(") return [];
      const [, number] =
        /^arg(\d+)$/.exec(
          listAt(tokens, at + 1)
            .flat()
            .map((it) => it.text)
            .join(" "),
        ) ?? [];
      return number === undefined ? [] : [Number(number)];
    }),
  );
}

/** `code` is the probe's predicate and body. Throws for a probe that could crash the program, unless unsafe. */
export async function usdtWarnings(
  elf: ElfFile,
  sites: UsdtSite[],
  code: Token[][],
  { unsafe }: ReturnPolicy,
): Promise<string[]> {
  const warnings: string[] = [];
  const strings = readWithoutLength(code);
  const declared =
    strings.length > 0 ? parseDeclarations(runtimeDeclarations(elf.arch as Architecture)).probes : undefined;
  for (const [title, site] of new Map(sites.map((it) => [`${it.provider}:${it.name}`, it]))) {
    const setting = await settingOf(elf, site).catch((error: unknown) => {
      if (!unsafe || !hasCode(error, "unsupported")) throw error;
    });
    if (setting) warnings.push(`${title} fires only ${setting.condition}`);
    const parameters = declared?.get(site.name)?.get(site.provider) ?? [];
    for (const at of strings.filter((it) => parameters[it + 1]?.name === `${parameters[it]?.name}_length`))
      warnings.push(
        `arg${at} of ${title} may not end with a zero byte, so str() can show more than the name; its length is arg${at + 1}`,
      );
  }
  return warnings;
}
