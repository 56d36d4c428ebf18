const NANOSECONDS: Record<string, number> = { ns: 1, us: 1e3, µs: 1e3, ms: 1e6, s: 1e9, m: 6e10, h: 3.6e12 };
const DURATION_PART = "([0-9]+(?:\\.[0-9]+)?)(ns|us|µs|ms|s|m|h)";

/** Durations as Kubernetes writes them, such as 1h30m. Valid in both RE2 and JavaScript. */
export const DURATION_PATTERN = new RegExp(`^(?:0|(?:${DURATION_PART})+)$`);
export const SIZE_PATTERN = /^([0-9]+)(Ki|Mi)$/;

export function parseDurationNs(text: string): number | undefined {
  if (!DURATION_PATTERN.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of text.matchAll(new RegExp(DURATION_PART, "g"))) {
    total += Number(amount) * (NANOSECONDS[unit] ?? 0);
  }
  // The limit of a signed 64-bit count, as in Kubernetes.
  return total < 2 ** 63 ? Math.round(total) : undefined;
}

export function parseDurationMs(text: string): number | undefined {
  const nanoseconds = parseDurationNs(text);
  return nanoseconds === undefined ? undefined : nanoseconds / 1e6;
}

export function parseSizeBytes(text: string): number | undefined {
  const [, amount, unit] = SIZE_PATTERN.exec(text) ?? [];
  return amount === undefined ? undefined : Number(amount) * (unit === "Ki" ? 1024 : 1024 ** 2);
}
