// DTrace provider files (.d), and the plain C structs and typedefs that may stand beside them.
import { SourceError } from "../source-error.ts";
import { Scanner } from "./scanner.ts";
import { type Parameter, parseParameters, parseType, type TypeName } from "./type-syntax.ts";

/**
 * The most providers that may declare one probe name. A specifier without a provider searches all of their
 * signatures.
 */
const MAX_PROVIDERS = 8;

export interface DeclaredMember {
  name: string;
  type: TypeName;
  /** Set for an array. */
  length: number | undefined;
}

export interface Declarations {
  /** By the probe's name, then the provider's. */
  probes: Map<string, Map<string, Parameter[]>>;
  /** By "struct name" or "union name". */
  structs: Map<string, DeclaredMember[]>;
  typedefs: Map<string, TypeName>;
}

function parseProvider(scanner: Scanner, into: Declarations): void {
  const provider = scanner.expectName("the provider's name").text;
  scanner.expect("{", "after the provider's name");
  while (!scanner.accept("}")) {
    if (parseDirective(scanner, into)) continue;
    scanner.expect("probe", 'or "}"');
    const { text: name, at } = scanner.expectName("the probe's name");
    const providers = into.probes.get(name) ?? new Map<string, Parameter[]>();
    into.probes.set(name, providers.set(provider, parseParameters(scanner)));
    if (providers.size > MAX_PROVIDERS)
      throw new SourceError(at, `more than ${MAX_PROVIDERS} providers have a probe ${name}; leave some out`);
    // A translator's view of the arguments, which only DTrace can apply.
    if (scanner.accept(":")) parseParameters(scanner);
    scanner.expect(";", "after the probe");
  }
}

function parseMembers(scanner: Scanner): DeclaredMember[] {
  const members: DeclaredMember[] = [];
  while (!scanner.accept("}")) {
    const first = parseType(scanner);
    let pointers = first.pointers;
    scanner.list(() => {
      while (scanner.accept("*")) pointers++;
      const name = scanner.expectName("the member's name").text;
      const length = scanner.match(/\s*\[(\d{1,6})\]/y)?.[1];
      members.push({
        name,
        type: { ...first, pointers },
        length: length === undefined ? undefined : Number(length),
      });
      pointers = 0;
    });
    scanner.expect(";", "after the member (bit fields and nested definitions are not supported)");
  }
  return members;
}

/** Reads `struct name { … }` if that comes next, and gives the type that it defines. */
function parseDefinition(scanner: Scanner, into: Declarations): TypeName | undefined {
  const { at } = scanner.peek();
  const start = scanner.at;
  scanner.at = at;
  const [, tag, name = `#${at}`] = scanner.match(/(struct|union)\s*(?:(\w+)\s*)?\{/y) ?? [];
  if (!tag) {
    scanner.at = start;
    return undefined;
  }
  const base = `${tag} ${name}`;
  into.structs.set(base, parseMembers(scanner));
  return { base, pointers: 0, text: base, at };
}

/** Providers name their types with #define, as DTrace has no headers. Other directives are passed over. */
function parseDirective(scanner: Scanner, into: Declarations): boolean {
  if (!scanner.accept("#")) return false;
  const line = scanner.match(/(?:\\\r?\n|.)*/y)?.[0] ?? "";
  const [, name, type] = /^\s*define\s+(\w+)\s+([A-Za-z_][\w\s*]*)(?:\/[/*].*)?$/.exec(line) ?? [];
  try {
    if (name && type) into.typedefs.set(name, parseType(new Scanner(type)));
  } catch (error) {
    if (!(error instanceof SourceError)) throw error;
  }
  return true;
}

export function parseDeclarations(source: string): Declarations {
  const declarations: Declarations = { probes: new Map(), structs: new Map(), typedefs: new Map() };
  const scanner = new Scanner(source);
  while (!scanner.sees("")) {
    if (scanner.accept(";") || parseDirective(scanner, declarations)) continue;
    if (scanner.accept("provider")) parseProvider(scanner, declarations);
    else if (scanner.accept("typedef")) {
      const type = parseDefinition(scanner, declarations) ?? parseType(scanner);
      declarations.typedefs.set(scanner.expectName("the new type's name").text, type);
    } else if (!parseDefinition(scanner, declarations) && !scanner.match(/\s*struct\s+\w+\s*;/y)) {
      scanner.fail("provider, struct, union or typedef");
    }
  }
  return declarations;
}
