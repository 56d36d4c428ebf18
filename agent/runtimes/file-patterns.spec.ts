import { expect, it } from "vitest";
import { matchesName } from "./file-patterns.ts";

it.each([
  [
    "c",
    ["libc.so.6", "libc-2.28.so", "libc.so", "ld-musl-x86_64.so.1"],
    ["libcap.so.2", "libcrypto.so.3", "ld-linux-x86-64.so.2"],
  ],
  ["python", ["python", "libpython3.12.so.1.0", "libpython3.6m.so"], ["libpythonic.so"]],
  ["libjvm.so", ["libjvm.so"], ["libjvmxso", "libjvm.so.bak"]],
  ["a*b*b", ["abb", "a-b-b"], ["ab", "abba"]],
  ["/opt/app/server", ["server"], ["app", "erver"]],
])("%s", (pattern, matching, others) => {
  expect([...matching, ...others].filter((name) => matchesName(pattern, name))).toEqual(matching);
});
