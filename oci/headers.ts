// The two structured headers that registries send: WWW-Authenticate (RFC 9110, section 11.6.1) and Link (RFC 8288).

/** A bare word, or a name with a value that may be in quotes. */
const ITEM = /([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,;"]*)))?/g;

function itemsOf(text: string): { name: string; value?: string }[] {
  return Array.from(text.matchAll(ITEM), ([, name = "", quoted, plain]) => ({
    name: name.toLowerCase(),
    value: quoted?.replace(/\\(.)/g, "$1") ?? plain,
  }));
}

/** The parameters of each challenge, by its scheme in lower case. */
export function parseChallenges(header: string): Map<string, Map<string, string>> {
  const challenges = new Map<string, Map<string, string>>();
  let parameters = new Map<string, string>();
  for (const { name, value } of itemsOf(header)) {
    if (value === undefined) {
      parameters = new Map();
      challenges.set(name, parameters);
    } else {
      parameters.set(name, value);
    }
  }
  return challenges;
}

/** The address of the next page, if a Link header gives one. */
export function nextLink(header: string): string | undefined {
  for (const [, address, parameters = ""] of header.matchAll(/<([^<>]*)>([^<]*)/g)) {
    const relations = itemsOf(parameters).find(({ name }) => name === "rel")?.value ?? "";
    if (relations.toLowerCase().split(" ").includes("next")) return address;
  }
  return undefined;
}
