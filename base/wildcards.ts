const MAX_REMEMBERED = 64;

/** The text around the stars. Without a star there is no `last`. */
interface Parts {
  first: string;
  middle: string[];
  last: string | undefined;
}

/** Caches parsed patterns, because one pattern may be tried on a million symbols. */
const splitPatterns = new Map<string, Parts>();

function partsOf(pattern: string): Parts {
  const known = splitPatterns.get(pattern);
  if (known) return known;
  const [first = "", ...middle] = pattern.split(/\*+/);
  const parts = { first, last: middle.pop(), middle };
  if (splitPatterns.size >= MAX_REMEMBERED) splitPatterns.clear();
  splitPatterns.set(pattern, parts);
  return parts;
}

/** Matches a pattern in which * stands for anything, in a time that is linear in the name. */
export function matchesWildcards(pattern: string, name: string): boolean {
  const { first, middle, last } = partsOf(pattern);
  if (last === undefined) return name === pattern;
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const part of middle) {
    const found = name.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return name.length - last.length >= at && name.endsWith(last);
}
