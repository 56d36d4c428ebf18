// Turns a parsed YAML document into plain values. The library can do that too, but it takes quadratic time over keys
// and aliases, lets a value contain itself, and does not read values as kubectl does.
import { isAlias, isMap, isScalar, type Pair, type ParsedNode, type Scalar } from "yaml";
import { quote } from "./suggest.ts";
import { kubectlScalar } from "./yaml-scalars.ts";

export const MAX_DEPTH = 100;
export const TOO_DEEP = `values are nested more than ${MAX_DEPTH} levels deep`;
/** What a value is counted as, besides its text, when the size of an alias is estimated. */
const VALUE_BYTES = 16;
const STANDARD_TAG = "tag:yaml.org,2002:";

export interface ValueRules {
  dialect: "kubectl" | "yaml-1.2";
  repeatedKeys: "refuse" | "keep-last";
  maxAliasedBytes: number;
}

/** A fault at a position in the text. */
export class YamlFault extends Error {
  readonly offset: number;

  constructor(offset: number, message: string) {
    super(message);
    this.offset = offset;
  }
}

/** A value, with the size and the depth that it has once its aliases are written out. */
interface Measured {
  value: unknown;
  bytes: number;
  depth: number;
}

type Entry = Pair<ParsedNode, ParsedNode | null>;

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isMergeKey(key: ParsedNode): boolean {
  if (!isScalar(key) || key.source !== "<<") return false;
  return key.tag ? key.tag === `${STANDARD_TAG}merge` : key.type === "PLAIN";
}

function asKubectlReads({ source, tag, type, range }: Scalar.Parsed): unknown {
  const wanted = tag?.startsWith(STANDARD_TAG) ? tag.slice(STANDARD_TAG.length) : tag;
  if (wanted === "binary") return Buffer.from(source, "base64").toString();
  if (wanted ? !["bool", "int", "float", "null"].includes(wanted) : type !== "PLAIN") return source;
  const value = kubectlScalar(source);
  const kind = value === null ? "null" : typeof value === "boolean" ? "bool" : typeof value;
  if (wanted && kind !== (wanted === "int" || wanted === "float" ? "number" : wanted))
    throw new YamlFault(range[0], `${quote(source)} is no !!${wanted}`);
  if (typeof value === "number" && !Number.isFinite(value))
    throw new YamlFault(range[0], `${source} is a number that JSON cannot hold; put it in quotes`);
  return value;
}

/** Reads the documents of one file, which share the limit on aliases. */
export class ValueReader {
  readonly #rules: ValueRules;
  readonly #anchors = new Map<string, Measured | "unfinished">();
  #aliasedBytes = 0;

  constructor(rules: ValueRules) {
    this.#rules = rules;
  }

  document(root: ParsedNode | null): unknown {
    this.#anchors.clear();
    return this.#read(root).value;
  }

  #read(node: ParsedNode | null): Measured {
    if (!node) return { value: null, bytes: VALUE_BYTES, depth: 0 };
    if (isAlias(node)) return this.#follow(node.source, node.range[0]);
    if (node.anchor) this.#anchors.set(node.anchor, "unfinished");
    const measured: Measured = { value: null, bytes: VALUE_BYTES, depth: 0 };
    const readPart = (part: ParsedNode | null): unknown => {
      const { value, bytes, depth } = this.#read(part);
      measured.bytes += bytes;
      measured.depth = Math.max(measured.depth, depth + 1);
      return value;
    };
    if (isScalar(node)) {
      measured.value = this.#rules.dialect === "kubectl" ? asKubectlReads(node) : node.value;
      measured.bytes += node.source.length;
    } else {
      measured.value = isMap(node) ? this.#map(node.items, readPart) : node.items.map(readPart);
    }
    if (measured.depth > MAX_DEPTH) throw new YamlFault(node.range[0], TOO_DEEP);
    // If the name was used again inside this value, that later anchor stays.
    if (node.anchor && this.#anchors.get(node.anchor) === "unfinished")
      this.#anchors.set(node.anchor, measured);
    return measured;
  }

  #follow(name: string, offset: number): Measured {
    const target = this.#anchors.get(name);
    if (!target) throw new YamlFault(offset, `the alias ${quote(name)} has no anchor before it`);
    if (target === "unfinished")
      throw new YamlFault(offset, `the alias ${quote(name)} refers to a value that contains it`);
    this.#aliasedBytes += target.bytes;
    const { maxAliasedBytes } = this.#rules;
    if (this.#aliasedBytes > maxAliasedBytes)
      throw new YamlFault(offset, `aliases expand to more than ${maxAliasedBytes / 2 ** 20} MiB`);
    return target;
  }

  #map(entries: Entry[], readPart: (part: ParsedNode | null) => unknown): Record<string, unknown> {
    const values = new Map<string, unknown>();
    const written = new Set<unknown>();
    for (const { key, value } of entries) {
      if (isMergeKey(key)) {
        this.#merge(values, readPart(value), key.range[0]);
        continue;
      }
      const name = readPart(key) as object | string | number | boolean | null;
      if (typeof name === "object" && name !== null)
        throw new YamlFault(
          key.range[0],
          "a key is a list or a map; put text that starts with { or [ in quotes",
        );
      const text = String(name ?? "");
      if (this.#rules.repeatedKeys === "refuse" && written.has(name))
        throw new YamlFault(key.range[0], `keys must be unique, but ${quote(text)} is repeated`);
      written.add(name);
      values.set(text, readPart(value));
    }
    // Unlike an assignment, this makes an ordinary key of __proto__.
    return Object.fromEntries(values);
  }

  /** The first of several merged maps wins. In kubectl, unlike in the standard, it also replaces keys above `<<`. */
  #merge(values: Map<string, unknown>, merged: unknown, offset: number): void {
    const maps: unknown[] = Array.isArray(merged) ? merged : [merged];
    if (!maps.every(isRecord)) throw new YamlFault(offset, "<< takes a map or a list of maps");
    const replaces = this.#rules.dialect === "kubectl";
    for (const map of replaces ? maps.toReversed() : maps)
      for (const [name, value] of Object.entries(map))
        if (replaces || !values.has(name)) values.set(name, value);
  }
}
