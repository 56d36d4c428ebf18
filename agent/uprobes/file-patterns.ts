// A target's `files`: an absolute path, a file name with * wildcards, or a library's short name.

function matchesWildcards(pattern: string, name: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return name === pattern;
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const part of rest) {
    const found = name.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return name.length - last.length >= at && name.endsWith(last);
}

/** "ssl" finds libssl.so.3, and "python" libpython3.12.so.1.0. */
function isLibraryNamed(shortName: string, name: string): boolean {
  const stem = shortName.startsWith("lib") ? shortName : `lib${shortName}`;
  // musl's C library is also its loader, and goes by that name.
  if (stem === "libc" && /^(?:ld-musl-|libc\.musl-)/.test(name)) return true;
  return name.startsWith(stem) && /^(?:-?\d[\d.]*[a-z]?)?\.so(?:\.|$)/.test(name.slice(stem.length));
}

export function isPathPattern(pattern: string): boolean {
  return pattern.startsWith("/");
}

/** Whether a file of this name may match. A path may also match by a link, which this cannot see. */
export function matchesName(pattern: string, name: string): boolean {
  if (isPathPattern(pattern)) return pattern.endsWith(`/${name}`);
  return matchesWildcards(pattern, name) || isLibraryNamed(pattern, name);
}
