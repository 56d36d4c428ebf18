// On Debian 12's own kernel (6.1). Emulation makes the unwinder take minutes to learn what takes it a second on a real
// CPU, so each program first works until it has a right stack.
import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { workload } from "../support/paths.ts";
import { rowsUnder } from "../support/summaries.ts";
import { functionsOf } from "../support/unwinder.ts";
import { boot, fetchFolder } from "../vm/boot.ts";
import { expectNoTwinOrTrouble, expectRightStacks, longOrder } from "./orders.ts";
import { FIVE, FORKING, MUSL_C, runBy, SLEEPERS } from "./shops.ts";

const GUEST_RUNTIMES = { java: "/jre/bin/java", python: "python3.11", javascript: "node" };
const inGuest = (shop) => runBy(shop, GUEST_RUNTIMES[shop.language] ?? shop.command[0]);
const PROFILES = {
  "profile-cpu": { ...FIVE, musl: MUSL_C, forked: FORKING },
  "profile-offcpu": SLEEPERS,
};

/** Each program reads its orders from a pipe that is named after it. The last summary holds the whole profile. */
const stepFor = (gadget, shops) => `
  mkdir /tmp/${gadget}; cd /tmp/${gadget}; cgroup=/sys/fs/cgroup/${gadget}; mkdir $cgroup
  launch() { name=$1; shift; mkfifo $name; touch $name.out; "$@" <>$name >>$name.out & programs="$programs $!"; }
  select() { echo 0 >$cgroup/cgroup.procs; exec "$@"; }
  order() {
    before=$(wc -l <$1.out); echo "$2" >$1
    until [ $(wc -l <$1.out) -ge $((before + $([ $1 = forked ] && echo 4 || echo 1))) ]; do sleep 1; done
  }
  until_right() {
    for try in $(seq 100); do order $1 "$2 1 127"; tail -n 1 trace | grep -qE "\\"$2\\",\\[[^{]*handle_?[rR]equest" && break; done
  }
  ${Object.entries(shops)
    .map(([name, shop]) => `launch ${name} select ${inGuest(shop).command.join(" ")}`)
    .join("\n")}
  launch twin ${inGuest(shops.python).command.join(" ")}
  names="${Object.keys(shops).join(" ")}"
  for name in $names; do order $name "starting 0 0"; done
  TRACEGADGET_UNWINDER_START_SECONDS=900 node /opt/tracegadget/build/plugin.cjs run ${gadget} --local -o json \
    --cgroup $cgroup --top 0 --param cumulative=true --param interval=5s >trace 2>said & tracer=$!
  until grep -qs "Tracing with" said; do [ -d /proc/$tracer ] || { cat said; exit 1; }; sleep 1; done
  for name in $names; do until_right $name $name~; order $name "${longOrder("$name")}"; done
  order twin "twin 1 127"; until_right python afterwards
  kill $tracer; wait $tracer; kill $programs
  cat *.out said; grep -v '^{"type":"summary"' trace; grep '^{"type":"summary"' trace | tail -n 1`;

async function files() {
  const loader = `/lib/${readdirSync("/lib").find((name) => name.startsWith("ld-musl-"))}`;
  const ours = [
    "shop-c",
    "shop-musl",
    "shop-go",
    "shop.py",
    "shop.cjs",
    "shop-classes",
    "no-frame-pointers",
  ].map(workload);
  return {
    "/jre": await fetchFolder("amd64", "jre"),
    ...Object.fromEntries([loader, ...ours].map((path) => [path, path])),
  };
}

it.each(Object.entries(PROFILES))("%s has right stacks on Linux 6.1", async (gadget, shops) => {
  const { profile } = await boot({
    kernel: "6.1",
    cgroups: 2,
    files,
    steps: { profile: stepFor(gadget, shops) },
  });
  const { code, output, summaries } = profile;
  expect(code && output.slice(-3000)).toBe(0);
  const notices = (output.match(/^\{"type":"notice".*/gm) ?? []).map((line) => JSON.parse(line));
  expectNoTwinOrTrouble({ summaries, notices });
  for (const [name, shop] of Object.entries(shops)) {
    const title = `${name}${shop.sleeps ? ", asleep" : ""} | Linux 6.1 | Warm`;
    expectRightStacks({ shop, name, output, title }, summaries);
  }
});

it("trace -U and trace-malloc have right stacks on Linux 6.1", async () => {
  const program = workload("no-frame-pointers");
  const traced = (line, args) =>
    `echo ${line} | TRACEGADGET_UNWINDER_START_SECONDS=900 node /opt/tracegadget/build/plugin.cjs ${args} --local -o json -- ${program}`;
  const { calls, leaks } = await boot({
    kernel: "6.1",
    cgroups: 2,
    files,
    steps: {
      calls: traced("call", `trace -U p:${program}:inner sys_getppid`),
      leaks: traced("leak", "run trace-malloc --top 0"),
    },
  });
  expect(calls.events.map(({ data }) => functionsOf(data.userStack))).toEqual([
    expect.stringMatching(/^inner < middle < main < /),
    expect.stringMatching(/^getppid < inner < middle < main < /),
  ]);
  const rows = rowsUnder(leaks.summaries.slice(-1), /^allocate /);
  expect(rows.map(({ key, count }) => [functionsOf(key.at(-1).slice(0, 2)), count])).toEqual([
    ["allocate < leak_most", 30],
    ["allocate < leak_some", 10],
  ]);
});
