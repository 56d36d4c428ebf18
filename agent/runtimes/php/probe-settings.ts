// PHP's costlier probes fire only if a variable is set as it starts. PHP-FPM overwrites its environment with its title,
// so the setting is read from PHP's own variable.
// Source, in github.com/php/php-src: `zend_startup` in Zend/zend.c.
import type { ElfFile } from "../../linux/elf/elf-file.ts";
import { searchSymbols } from "../../linux/elf/symbols.ts";
import { byteCheck, type ProbeSetting } from "../probe-setting.ts";

async function addressOf(elf: ElfFile, name: string): Promise<number | undefined> {
  const [symbol] = await searchSymbols(elf, {
    prefix: name,
    limit: 1,
    wanted: (kind) => kind !== "undefined",
    accepts: (it) => it.name === name,
  });
  return symbol?.address;
}

export async function phpSetting(elf: ElfFile, name: string): Promise<ProbeSetting | undefined> {
  // The probe `error` has needed the setting since it became an observer, in PHP 8.
  const isObserver = name === "error" && (await addressOf(elf, "zend_observer_error_register")) !== undefined;
  if (!isObserver && !/^(?:compile__file|execute|function)__/.test(name)) return undefined;
  return {
    condition: "with USE_ZEND_DTRACE=1 in the environment",
    caveat: isObserver ? "some releases, such as PHP 8.2, never fire this probe" : undefined,
    findCheck: async () =>
      byteCheck(await addressOf(elf, "zend_dtrace_enabled"), await addressOf(elf, "zend_execute_ex")),
  };
}
