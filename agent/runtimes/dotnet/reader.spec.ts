import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { holds } from "../../../test/support/properties.ts";
import { versionIn } from "./reader.ts";
import { usesBetweenCalls } from "./variable-uses.ts";

describe("the version of CoreCLR", () => {
  it.each([
    ["8.0.1525.16413 @Commit: 50c4cb9f", "8.0.15"],
    ["9.0.24.52809", "9.0.0"],
    ["10.0.1226.42308", "10.0.12"],
    // This is what a developer's own build of the runtime has.
    ["42.42.42.42424", undefined],
    ["N/A @Commit: 50c4cb9f", undefined],
  ])("is read from the file version %s", (text, version) => {
    expect(versionIn(Buffer.from(`\0@(#)Version ${text}\0`))).toBe(version);
  });

  it("is three numbers or unknown, whatever the file holds", () =>
    holds(
      fc.property(fc.stringMatching(/^[\d.]{0,14}.{0,30}$/), (text) => {
        expect(versionIn(Buffer.from(`@(#)Version ${text}`)) ?? "0.0.0").toMatch(/^\d+\.\d\.\d+$/);
      }),
    ));
});

describe("a function's uses of variables", () => {
  it("are told apart, and grouped by the call that follows", () => {
    const code = [
      "4c8b0500010000", // mov r8, [rip+0x100]
      "418b00", // mov eax, [r8]
      "488d0d00020000", // lea rcx, [rip+0x200]
      "e800000000", // call
      "48010500030000", // add [rip+0x300], rax
      "48030500030000", // add rax, [rip+0x300]
      "f20f100500040000", // movsd xmm0, [rip+0x400]
    ];
    expect(usesBetweenCalls(Buffer.from(code.join(""), "hex"), 0x1000)).toMatchObject([
      [
        { kind: "load", variable: 0x1107, bytes: 8, argument: 4 },
        { kind: "follow", variable: 0x1107 },
        { kind: "address", variable: 0x1211, argument: 3 },
      ],
      [
        { kind: "sum", variable: 0x131d, bytes: 8, argument: undefined },
        { kind: "other", variable: 0x1324 },
        { kind: "convert", variable: 0x142c },
      ],
    ]);
  });

  it("are no more than its bytes, whatever those are", () =>
    holds(
      fc.property(fc.uint8Array({ maxLength: 400, size: "max" }), (bytes) => {
        expect(usesBetweenCalls(Buffer.from(bytes), 0x1000).flat().length).toBeLessThanOrEqual(bytes.length);
      }),
    ));
});
