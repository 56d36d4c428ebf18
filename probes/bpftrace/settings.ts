// The limits on what a script may ask for in its config block and its declarations of maps.
import { SourceError } from "../source-error.ts";
import type { Outline } from "./outline.ts";
import type { Token } from "./tokens.ts";

/** Maps and buffers take kernel memory, which the limit on bpftrace's own memory does not cover. */
const MAX_MAP_KEYS = 262_144;
const LIMITS = {
  max_map_keys: MAX_MAP_KEYS,
  max_strlen: 32_768,
  perf_rb_pages: 16_384,
  max_probes: 2048,
  max_bpf_progs: 2048,
};

/** Reads an integer as bpftrace does, in forms such as 0x10, 010, 1_000 and 1e5. Gives NaN for anything else. */
export function integerOf({ text }: Token): number {
  const digits = text.replace(/["_]/g, "").replace(/u?l{0,2}$/i, "");
  return Number(/^0\d+$/.test(digits) ? `0o${digits}` : digits);
}

export function checkSettings({ config, mapSizes }: Outline, advice: string): void {
  const check = (value: Token | undefined, limit: number, what: string): void => {
    if (value && !(integerOf(value) <= limit))
      throw new SourceError(value.at, `${what} must be a number up to ${limit}; for more, ${advice}`);
  };
  for (const [name, limit] of Object.entries(LIMITS)) check(config.get(name), limit, name);
  for (const [name, size] of mapSizes) check(size, MAX_MAP_KEYS, `the size of ${name}`);
}
