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
  ["libz.so.1", ["libz.so.1", "libz.so.1.2.13"], ["libz.so.12", "libz.so.2", "libzip.so.1"]],
  ["libc.so.6", ["libc.so.6", "libc-2.28.so"], ["libcap.so.6"]],
  ["pq", ["libpq.so.5.15", "libpq-e8a033dd.so.5.16"], ["libpq-oauth.so"]],
  ["_ssl", ["_ssl.cpython-311-x86_64-linux-gnu.so", "_ssl.abi3.so"], ["_ssl_test.so"]],
  ["a*b*b", ["abb", "a-b-b"], ["ab", "abba"]],
  ["/opt/app/server", ["server"], ["app", "erver"]],
])("%s", (pattern, matching, others) => {
  expect([...matching, ...others].filter((name) => matchesName(pattern, name))).toEqual(matching);
});
