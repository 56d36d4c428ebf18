// The agent's side of bpf/tracegadget/facts.h.
import { TraceError } from "../../base/error.ts";
import type { Btf, BtfType } from "../linux/bpf/btf.ts";
import type { BpfObject } from "../linux/bpf/object.ts";
import { mapWord, native } from "../linux/native/native.ts";
import type { Fact, Facts } from "../runtimes/reader.ts";
import { MAPS } from "./names.ts";

const MAX_FILES = 256;
const MAX_PROBES = 4096;
const PROBE_ADDRESSES = 7;
const METHOD_COOKIE_BITS = 8;
const LOAD_ALIGNMENT = 4096;

function sizeOf(btf: Btf, type: BtfType): number {
  if (type.kind === "array") return type.length * sizeOf(btf, btf.resolve(type.type));
  return "size" in type ? type.size : 0;
}

/** Writes a fact into zeroed bytes of its member's size. Text and lists are cut to fit. */
function encode(btf: Btf, type: BtfType, fact: Fact, bytes: Buffer): void {
  if (fact === undefined) return;
  if (typeof fact === "string") {
    bytes.write(fact, 0, bytes.length - 1);
  } else if (typeof fact !== "object") {
    Buffer.from(BigInt64Array.of(BigInt(fact)).buffer).copy(bytes);
  } else if (type.kind === "array" && Array.isArray(fact)) {
    const size = bytes.length / type.length;
    for (const [index, element] of (fact as Fact[]).slice(0, type.length).entries())
      encode(btf, btf.resolve(type.type), element, bytes.subarray(index * size, (index + 1) * size));
  } else if (type.kind === "struct") {
    for (const member of type.members) {
      const [inner, start] = [btf.resolve(member.type), member.bitOffset / 8];
      encode(btf, inner, (fact as Facts)[member.name], bytes.subarray(start, start + sizeOf(btf, inner)));
    }
  }
}

function takeIndex(used: Set<number>, limit: number, what: string, resources: AsyncDisposableStack): number {
  let index = 0;
  while (used.has(index)) index++;
  if (index >= limit) throw new Error(`the trace already has ${limit} ${what} on this node`);
  used.add(index);
  resources.defer(() => void used.delete(index));
  return index;
}

/** Tells a gadget's probes about the files that they are in. An entry lasts as long as the `resources` given. */
export class FileFacts {
  readonly #object: BpfObject;
  readonly #files = new Set<number>();
  /** Index 0 is what a probe of a target without a reader would find, so it stays empty. */
  readonly #probes = new Set([0]);

  constructor(object: BpfObject) {
    this.#object = object;
  }

  /** Returns the number by which the gadget's maps know the file. */
  addFile(reader: string, facts: Facts, resources: AsyncDisposableStack): number {
    const file = takeIndex(this.#files, MAX_FILES, "files", resources);
    this.setFacts(file, reader, facts);
    return file;
  }

  setFacts(file: number, reader: string, facts: Facts): void {
    const { btf } = this.#object;
    const map = `${MAPS.factsPrefix}${reader}`;
    if (!this.#object.hasMap(map)) return;
    const type = btf.types.find(({ kind, name }) => kind === "struct" && name === `${reader}_facts`);
    if (!type) throw new TraceError("malformed", `${this.#object.name} must declare ${map} with TG_FACTS`);
    const bytes = Buffer.alloc(sizeOf(btf, type));
    encode(btf, type, facts, bytes);
    native.mapUpdate(this.#object.mapFd(map), mapWord(file), bytes);
  }

  /** Returns the cookie for a program at these addresses. */
  addProbe(file: number, addresses: number[], methodCookie: number, resources: AsyncDisposableStack): number {
    if (!this.#object.hasMap(MAPS.probes)) return methodCookie;
    const probe = takeIndex(this.#probes, MAX_PROBES, "probes", resources);
    // A probe tells which of its addresses it is at by their low bits. If it cannot, it gets none.
    const isTellable =
      addresses.length <= PROBE_ADDRESSES &&
      addresses.every((address) => address < 2 ** 32) &&
      new Set(addresses.map((address) => address % LOAD_ALIGNMENT)).size === addresses.length;
    const entry = new Uint32Array(1 + PROBE_ADDRESSES);
    entry.set([file, ...(isTellable ? addresses : [])]);
    native.mapUpdate(this.#object.mapFd(MAPS.probes), mapWord(probe), Buffer.from(entry.buffer));
    return (probe << METHOD_COOKIE_BITS) | methodCookie;
  }
}
