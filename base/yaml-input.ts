// Every YAML file that we read comes through here, so that none can take long or much memory.
import { Composer, type CST, Lexer, Parser, type Tags } from "yaml";
import { messageOf, TraceError } from "./error.ts";
import { MAX_DEPTH, TOO_DEEP, ValueReader, type ValueRules, YamlFault } from "./yaml-values.ts";

export const MAX_YAML_BYTES = 1024 * 1024;
const MAX_DOCUMENTS = 10_000;
/** The library searches the comments and blank lines before a value again and again. */
const MAX_TOKENS_BETWEEN_VALUES = 20_000;

interface FileRules extends ValueRules {
  documents: "all" | "first";
  maxBytes: number;
  maxTokens: number;
  maxKeysInMap: number;
}

const OWN_FILES: FileRules = {
  documents: "all",
  dialect: "kubectl",
  repeatedKeys: "refuse",
  maxBytes: MAX_YAML_BYTES,
  maxTokens: 200_000,
  maxKeysInMap: 10_000,
  maxAliasedBytes: 4 * MAX_YAML_BYTES,
};

const OTHER_TOOLS_FILES: FileRules = {
  documents: "first",
  dialect: "kubectl",
  repeatedKeys: "keep-last",
  maxBytes: 64 * MAX_YAML_BYTES,
  maxTokens: 1_500_000,
  maxKeysInMap: 100_000,
  maxAliasedBytes: 64 * MAX_YAML_BYTES,
};

function encodingOf(bytes: Uint8Array): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return "utf-16be";
  return "utf-8";
}

/** Decodes a user's file, which may be UTF-8 or UTF-16, and turns its line ends into "\n". */
export function decodeInput(bytes: Uint8Array, maxBytes = MAX_YAML_BYTES): string {
  if (bytes.length > maxBytes) throw new Error(`the file is larger than ${maxBytes / 2 ** 20} MiB`);
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch {
    throw new Error("the text is not UTF-8 or UTF-16; save it as UTF-8");
  }
}

/** How many keys a map that is being parsed has so far. Its last item may be only a comment or a comma. */
function keyCount(open: CST.Token | undefined): number {
  const isMap = open?.type === "block-map" || (open?.type === "flow-collection" && open.start.source === "{");
  return isMap ? open.items.length - (open.items.at(-1)?.sep ? 0 : 1) : 0;
}

/** Feeds the parser a token at a time, so that a limit stops it before it has built anything large. */
function* syntaxTrees(text: string, limits: FileRules): Generator<CST.Token> {
  const parser = new Parser();
  let [tokens, sinceValue, documents] = [0, 0, 0];
  const check = (count: number, limit: number, what: string): void => {
    if (count > limit)
      throw new YamlFault(parser.offset, `there are more than ${limit.toLocaleString("en")} ${what}`);
  };
  for (const token of new Lexer().lex(text)) {
    check(++tokens, limits.maxTokens, "tokens (keys, values, signs and spaces) in one document");
    sinceValue = /^[\s#&!]|^$/.test(token) ? sinceValue + 1 : 0;
    check(sinceValue, MAX_TOKENS_BETWEEN_VALUES, "comments, indents and line ends in a row");
    for (const tree of parser.next(token)) {
      if (tree.type === "error") throw new YamlFault(tree.offset, tree.message);
      yield tree;
      if (tree.type !== "document") continue;
      if (limits.documents === "first") return;
      check(++documents, MAX_DOCUMENTS, "documents");
      tokens = 0;
    }
    check(keyCount(parser.stack.at(-1)), limits.maxKeysInMap, "keys in one map");
    // Besides the open lists and maps, the stack holds the document and the current value.
    if (parser.stack.length > MAX_DEPTH + 2) throw new YamlFault(parser.offset, TOO_DEEP);
  }
  yield* parser.end();
}

/** Leaves out !!set, !!omap and !!pairs, which JSON lacks. Such a value is read as an ordinary map or list. */
function jsonCollectionsOnly(tags: Tags): Tags {
  return tags.filter((tag) => typeof tag === "string" || !/:(set|omap|pairs)$/.test(tag.tag));
}

/** The library would collect every fault, and a file of nothing but faults then takes 600 MB. */
function composerThatStops(): Composer {
  let first: YamlFault | undefined;
  const onError = (
    at: number | number[] | CST.Token,
    _code: string,
    message: string,
    isWarning?: boolean,
  ): void => {
    if (isWarning) return;
    // The library catches what is thrown inside a list or a map, and reports it again.
    first ??= new YamlFault(
      typeof at === "number" ? at : Array.isArray(at) ? (at[0] ?? 0) : at.offset,
      message,
    );
    throw first;
  };
  const composer = new Composer({
    uniqueKeys: false,
    resolveKnownTags: false,
    customTags: jsonCollectionsOnly,
  });
  Object.assign(composer, { onError });
  return composer;
}

function* valuesOf(text: string, rules: FileRules): Generator {
  const reader = new ValueReader(rules);
  for (const { errors, contents } of composerThatStops().compose(syntaxTrees(text, rules))) {
    if (errors[0]) throw new YamlFault(errors[0].pos[0], errors[0].message);
    yield reader.document(contents);
  }
}

/** Names the place without quoting the line, which in a kubeconfig may hold a password. */
function placeOf(text: string, offset: number): string {
  const before = text.slice(0, offset);
  return `line ${before.split("\n").length}, column ${offset - before.lastIndexOf("\n")}`;
}

function readDocuments(bytes: Uint8Array, fileName: string, rules: FileRules): unknown[] {
  let text = "";
  try {
    text = decodeInput(bytes, rules.maxBytes);
    return valuesOf(text, rules)
      .filter((document) => document !== null)
      .toArray();
  } catch (error) {
    const place = error instanceof YamlFault ? ` at ${placeOf(text, error.offset)}` : "";
    throw new TraceError("invalid", `${fileName}: ${messageOf(error).slice(0, 300)}${place}`);
  }
}

/** The non-empty documents of a YAML or JSON file, read as `kubectl apply` reads them. */
export function parseYamlDocuments(bytes: Uint8Array, fileName: string): unknown[] {
  return readDocuments(bytes, fileName, OWN_FILES);
}

/** Reads a gadget's manifest, which is YAML 1.2: `on`, `n` and `y` are names there, as published packages expect. */
export function parseGadgetYaml(bytes: Uint8Array, fileName: string): unknown {
  return readDocuments(bytes, fileName, { ...OWN_FILES, dialect: "yaml-1.2" })[0];
}

/**
 * Reads a file that another tool owns, such as a kubeconfig, as kubectl does: only its first document counts, and
 * the last of repeated keys wins. Returns undefined for an empty file.
 */
export function parseLenientYaml(bytes: Uint8Array, fileName: string): unknown {
  return readDocuments(bytes, fileName, OTHER_TOOLS_FILES)[0];
}
