import { expect, it } from "vitest";
import { returnProbesTripSeccomp } from "./return-probe-safety.ts";

it("knows the kernels on which a return probe can crash a process under seccomp", () => {
  const affected = ["6.11.0-29-generic", "6.12.13", "6.13.2-arch1"];
  const safe = [
    "5.17.0",
    "6.1.0-37-cloud-amd64",
    "6.10.14",
    "6.12.14",
    "6.12.43+deb12",
    "6.13.3",
    "6.14.0",
    "7.11.0",
  ];
  expect([...affected, ...safe].filter((release) => returnProbesTripSeccomp(release, "x64"))).toEqual(
    affected,
  );
  expect(returnProbesTripSeccomp("6.11.0", "arm64")).toBe(false);
});
