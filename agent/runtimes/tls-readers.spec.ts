import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import * as fc from "fast-check";
import { expect, it } from "vitest";
import { workload } from "../../test/support/paths.ts";
import { corruptionsOf, holds, outcomeOf } from "../../test/support/properties.ts";
import { ElfFile } from "../linux/elf/elf-file.ts";
import { READERS } from "./known-readers.ts";

const open = (bytes) =>
  ElfFile.open({ size: bytes.length, read: async (at, length) => bytes.subarray(at, at + length) });
const read = async (reader, name) => READERS[reader].read(await open(readFileSync(workload(name))));

it("finds the entries and returns that llvm-objdump shows in Go's crypto/tls for arm64", async () => {
  const build = await read("gotls", "tls-go-arm64");
  for (const method of ["Read", "Write"]) {
    const flags = ["--no-show-raw-insn", `--disassemble-symbols=crypto/tls.(*Conn).${method}`];
    const listing = execFileSync("llvm-objdump-16", [...flags, workload("tls-go-arm64")], {
      encoding: "utf8",
    });
    const addresses = (pattern) => Array.from(listing.matchAll(pattern), ([, hex]) => Number(`0x${hex}`));
    expect(addresses(/^ *(\w+):\s+ret$/gm).length).toBeGreaterThan(3);
    expect(await build.sites(method.toLowerCase())).toEqual(addresses(/^(\w+) <crypto/gm));
    expect(await build.sites(`${method.toLowerCase()}_returns`)).toEqual(addresses(/^ *(\w+):\s+ret$/gm));
  }
});

it("finds no methods of BIO_f_ssl in BoringSSL, whose table has another layout", async () => {
  expect(await (await read("openssl", "own-libraries/libssl.so.3")).sites("bio_read")).toHaveLength(1);
  expect(await (await read("openssl", "own-libraries/libssl.so.0")).sites("bio_read")).toEqual([]);
});

it.each([
  ["openssl", "libssl.so.3"],
  ["nss", "libssl3.so"],
])("%s reads or refuses a library whose tables are corrupt", async (reader, name) => {
  const bytes = readFileSync(workload(`own-libraries/${name}`));
  const { offset, size } = (await open(bytes)).section(".data.rel.ro");
  await holds(
    fc.asyncProperty(
      corruptionsOf(bytes, fc.integer({ min: offset, max: offset + size })),
      async (corrupted) => {
        const outcome = await outcomeOf(async () => READERS[reader].read(await open(corrupted)));
        expect(["read", "unsupported", "malformed"]).toContain(outcome);
      },
    ),
    40,
  );
});
