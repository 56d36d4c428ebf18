// Holds the list of kernel features to what the built objects really use.
import { execFileSync } from "node:child_process";
import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { ROOT } from "../../../test/support/paths.ts";
import { FEATURES } from "./needed-features.ts";

/** Every kernel with BTF has these, as they are older than it. */
const LAST_OLD_HELPER = 111;
const LAST_OLD_MAP_TYPE = 25;
/** Old kinds of program, and those that name no hook because the agent chooses one. */
const UNLISTED_SECTION =
  /^(\.text|raw_tp|tracepoint|kprobe|uprobe|uretprobe|usdt|perf_event|socket|fentry|fexit)$/;
/** These call this helper in a branch that only newer kernels take, and the verifier skips it on the rest. */
const GUARDED = {
  "trace-gc": "helper 195",
  "profile-gc": "helper 195",
  "top-pressure": "helper 195",
  "top-process": "helper 195",
};
/** top-tcp and the mapping watch have other methods for kernels without these. */
const PREFERRED = new Set([
  // Only a dispatcher at kernel functions reads a result in this way, and the tracepoint can replace it.
  "helper 184",
  "section tp_btf/ma_write",
  "section tp_btf/sock_send_length",
  "section tp_btf/sock_recv_length",
]);
/** What users know the agent's own objects as. */
const KNOWN_AS = { "io-uring-watch.bpf.c": "the notice UsesIoUring" };

const CALL = 0x85;
const LAST_OLD_ATOMIC = 0;
const isAtomic = (opcode) => opcode === 0xc3 || opcode === 0xdb;

function usesInCode(code) {
  const uses = [];
  for (let at = 0; at < code.length; at += 8) {
    const [opcode, source, immediate] = [code[at], code[at + 1] >> 4, code.readInt32LE(at + 4)];
    if (opcode === CALL && source === 0 && immediate > LAST_OLD_HELPER) uses.push(`helper ${immediate}`);
    if (isAtomic(opcode) && immediate > LAST_OLD_ATOMIC) uses.push(`atomic ${immediate}`);
  }
  return uses;
}

/** A map's definition holds its type as the length of an array. */
function usesInTypes(path) {
  const { types } = JSON.parse(
    execFileSync("/usr/sbin/bpftool", ["btf", "dump", "file", path, "-j"], { maxBuffer: 2 ** 26 }),
  );
  const byId = (id) => types[id - 1];
  const section = (name) => types.find((type) => type.kind === "DATASEC" && type.name === name)?.vars ?? [];
  const mapTypes = section(".maps").map(({ type_id }) => {
    const member = byId(byId(type_id).type_id).members.find(({ name }) => name === "type");
    return byId(byId(member.type_id).type_id).nr_elems;
  });
  return [
    ...mapTypes.filter((type) => type > LAST_OLD_MAP_TYPE).map((type) => `map ${type}`),
    ...section(".ksyms").map(({ type_id }) => `kernel symbol ${byId(type_id).name}`),
  ];
}

function usesOf(path) {
  const bytes = readFileSync(path);
  const table = execFileSync("readelf", ["--section-headers", "--wide", path], { encoding: "utf8" });
  const inPrograms = table
    .matchAll(/(\S+) +PROGBITS +\w+ (\w+) (\w+) \w+ +AX /g)
    .flatMap(([, name, ...place]) => {
      const [offset, size] = place.map((hex) => Number.parseInt(hex, 16));
      const hook = UNLISTED_SECTION.test(name) ? [] : [`section ${name}`];
      return [...hook, ...usesInCode(bytes.subarray(offset, offset + size))];
    });
  return [...usesInTypes(path), ...inPrograms];
}

const partsOf = ({ name, helpers = [], mapType, programType, sections = [], anySection = [] }) => [
  ...helpers.map((helper) => `helper ${helper}`),
  ...[...sections, ...anySection].map((section) => `section ${section}`),
  ...(mapType ? [`map ${mapType}`] : []),
  ...(programType === 31 ? ["section syscall"] : []),
  // Fetch-and-add came together with the exchange.
  ...(name === "atomic exchange" ? [`atomic ${0x01}`, `atomic ${0xe1}`] : []),
];

const objects = globSync(["bpf/*.bpf.c", "gadgets/*/program.bpf.c"], { cwd: ROOT }).map((source) => {
  const name = source.split("/")[1];
  const uses = usesOf(`${ROOT}/build/${source.replace(/c$/, "o")}`);
  return { name, uses: uses.filter((use) => use !== GUARDED[name] && !PREFERRED.has(use)) };
});

it("lists exactly the newer helpers, maps, instructions and hooks that the built objects use", () => {
  const used = new Set(objects.flatMap(({ uses }) => uses));
  expect([...used].sort()).toEqual(FEATURES.flatMap(partsOf).sort());
});

it.for(FEATURES.filter((feature) => feature.neededBy && partsOf(feature).length > 0))(
  "names every gadget that needs $name",
  (feature) => {
    const users = objects.filter(({ uses }) => partsOf(feature).some((part) => uses.includes(part)));
    expect(users.map(({ name }) => KNOWN_AS[name] ?? name).sort()).toEqual(feature.neededBy);
  },
);

it("numbers each helper as libbpf's header does", () => {
  const header = readFileSync(`${ROOT}/build/include/bpf/bpf_helper_defs.h`, "utf8");
  const numberOf = (name) => Number(new RegExp(`\\b${name}\\)\\(.*= \\(void \\*\\) (\\d+);`).exec(header)[1]);
  const named = FEATURES.filter(({ name }) => /^bpf_\w+$/.test(name));
  expect(named.map(({ helpers }) => helpers)).toEqual(named.map(({ name }) => [numberOf(name)]));
});

it("is the list in docs/kernels.md", () => {
  const page = readFileSync(`${ROOT}/docs/kernels.md`, "utf8");
  for (const { name, hint, neededBy } of FEATURES)
    expect(page).toContain(`| ${name} | ${hint} | ${neededBy?.join(", ") ?? "Required"} |`);
});
