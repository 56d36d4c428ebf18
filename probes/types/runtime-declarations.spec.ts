import { expect, it } from "vitest";
import { run } from "../../test/support/programs.ts";
import { parseDeclarations } from "../syntax/declaration-syntax.ts";
import { runtimeConstants, runtimeDeclarations } from "./runtime-declarations.ts";
import { TypeTable } from "./type-table.ts";

const HEADERS =
  "stdbool stddef errno fcntl time poll pwd dirent netdb unistd netinet/in sys/mman sys/resource sys/stat sys/time sys/uio sys/un sys/utsname";

it.each(["gcc", "musl-gcc"])("agrees with the headers that %s uses", async (compiler) => {
  const types = new TypeTable(process.arch, "");
  const claims = [...parseDeclarations(runtimeDeclarations(process.arch)).structs.keys()].flatMap((base) => {
    const { size, members } = types.resolve({ base, pointers: 0 }, "user", 0).layout();
    const named = [...members].filter(([name]) => !name.startsWith("__"));
    return [
      `sizeof(${base}) == ${size}`,
      ...named.map(([name, { bitOffset }]) => `offsetof(${base}, ${name}) == ${bitOffset / 8}`),
    ];
  });
  const constants = [...runtimeConstants()]
    .filter(([name]) => name !== "NULL" && name !== "O_ACCMODE")
    .map(([name, value]) => `${name} == ${value}`);
  const source = [
    ...HEADERS.split(" ").map((name) => `#include <${name}.h>`),
    ...[...claims, ...constants].map((claim) => `_Static_assert(${claim}, "${claim}");`),
  ];
  expect(claims.length).toBeGreaterThan(100);
  expect(
    await run([compiler, "-D_GNU_SOURCE", "-fsyntax-only", "-xc", "-"], { input: source.join("\n") }),
  ).toMatchObject({ code: 0, stderr: "" });
});
