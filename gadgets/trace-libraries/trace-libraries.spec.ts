import { realpathSync } from "node:fs";
import { expect, it } from "vitest";
import { tracePython } from "../../test/support/local-tracing.ts";
import { workload } from "../../test/support/paths.ts";

it("reports the executable and each library that the process maps, but for the loader", async () => {
  const script = `
import ctypes
ctypes.CDLL("${workload("libtick.so")}")
print(*{line.split()[5] for line in open("/proc/self/maps") if "x" in line.split()[1] and "/" in line})`;
  const { data, printed } = await tracePython("trace-libraries", script);
  expect(data[0]).toEqual({ kind: "executable", path: realpathSync("/usr/bin/python3") });
  expect(data.at(-1)).toEqual({ kind: "library", path: realpathSync(workload("libtick.so")) });
  expect(data.map(({ path }) => path).sort()).toEqual(
    printed
      .split(" ")
      .filter((path) => !path.includes("/ld-linux"))
      .sort(),
  );
});
