// Every release under each of its collectors, as its makers built it and fully stripped.
import { execFileSync } from "node:child_process";
import { describe, it } from "vitest";
import { expectLoggedEvents, traceJvm } from "../support/jvm-gc.ts";
import { conda, fetchedRuntimes, ROOT, workload } from "../support/paths.ts";
import { recordRow } from "../support/runtime-table.ts";

const USUAL = ["Serial", "Parallel", "G1"];
const MODERN = [...USUAL, "ZGC", "Shenandoah"];

/** JDK 21 has two kinds of ZGC, and JDK 25 two of Shenandoah. */
const GENERATIONAL = [
  [21, "ZGC", "-XX:+ZGenerational"],
  [25, "Shenandoah", "-XX:ShenandoahGCMode=generational"],
];

const fromConda = (version, source, collectors) => ({
  build: `conda-forge ${version}`,
  release: Number.parseInt(version, 10),
  home: () => conda(`openjdk=${version}`),
  source,
  collectors,
});

const JDKS = [
  fromConda("8.0.472", "usdt", [...USUAL, "CMS"]),
  fromConda("11.0.30", "symbol", [...USUAL, "CMS", "ZGC"]),
  fromConda("17.0.18", "symbol", MODERN),
  ...["20.0.2", "22.0.1", "23.0.2", "24.0.2"].map((version) => fromConda(version, "symbol", MODERN)),
  fromConda("21.0.10", "symbol", MODERN),
  fromConda("25.0.2", "symbol", MODERN),
  { build: "Debian 12, 17", release: 17, home: () => workload("jre"), source: "usdt", collectors: MODERN },
  {
    build: "Debian 13, 25",
    release: 25,
    home: () => fetchedRuntimes("jdk"),
    source: "usdt",
    collectors: MODERN,
  },
  {
    build: "Temurin 21.0.5, musl",
    release: 21,
    home: () => fetchedRuntimes("jdk-musl"),
    source: "symbol",
    collectors: MODERN,
  },
];

describe.each(JDKS)("$build", ({ build, release, home, source, collectors }) => {
  const expectAgreement = async (collector, flags, expected, variant) => {
    const run = await traceJvm({ java: [`${home()}/bin/java`], release, collector, flags });
    expectLoggedEvents(run, expected);
    recordRow({ runtime: "JVM", build, variant, source: expected, events: run.trace.events });
  };

  it.each(collectors)("agrees with its log under %s", (collector) =>
    expectAgreement(collector, [], source, collector),
  );

  it.each(collectors)("agrees with its log under %s when stripped", (collector) => {
    execFileSync(`${ROOT}/test/workloads/strip-jvm`, [home()]);
    return expectAgreement(collector, ["-XXaltjvm=stripped"], "located", collector);
  });

  it.each(GENERATIONAL.filter(([own]) => own === release))(
    "agrees with its log on %s under generational %s",
    (_, collector, flag) => expectAgreement(collector, [flag], source, `generational ${collector}`),
  );

  it.each(collectors)("agrees with its log under %s without PerfData", (collector) =>
    expectAgreement(collector, ["-XX:-UsePerfData"], source, collector),
  );
});
