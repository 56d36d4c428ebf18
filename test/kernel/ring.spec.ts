// The agent's own reader of the kernel's ring buffers, and the rest that a gadget's tick may ask for.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { MAPS } from "../../agent/abi/names.ts";
import { RingReader, sizeBuffers } from "../../agent/abi/ring-reader.ts";
import { configureSelection, SelectionMap } from "../../agent/abi/selection-map.ts";
import { NodeServices } from "../../agent/engines/common/node-services.ts";
import { BpfObject } from "../../agent/linux/bpf/object.ts";
import { native, readSingleValue } from "../../agent/linux/native/native.ts";
import { cgroupScope } from "../../agent/local/local-scope.ts";
import { findGadget } from "../../catalogue/catalogue.ts";
import { forEachRecord, PREFIX_BYTES } from "../../stream/batch.ts";
import { inCgroup, makeCgroup, PRIVATE_NETWORK } from "../support/local-tracing.ts";
import { workload } from "../support/paths.ts";
import { eventually, start } from "../support/programs.ts";

const KIB = 1024;

/** Loads a gadget for a Python that runs each line that it is given, and leaves the gadget's ring unread. */
async function loadFor(gadget, ringBytes, variables = {}) {
  const cgroup = makeCgroup();
  const script = "import os, socket, sys\nfor line in sys.stdin: exec(line); print('done', flush=True)";
  const python = start([...PRIVATE_NETWORK, ...inCgroup(cgroup, ["python3", "-c", script])]);
  await python.ask("pass");
  const scope = cgroupScope(cgroup);
  const object = new BpfObject(gadget, findGadget(gadget).readObject());
  onTestFinished(() => object.close());
  sizeBuffers(object, ringBytes);
  configureSelection(object, scope, await new NodeServices(scope).ownProcess());
  for (const [name, value] of Object.entries(variables)) object.setVariable(name, value);
  const hooks = [...object.sections].flatMap(([name, section]) =>
    section.startsWith("tp_btf") ? [name] : [],
  );
  for (const [name, section] of object.sections)
    if (!/^(?:tp_btf|syscall)/.test(section)) object.skipProgram(name);
  await object.load();
  new SelectionMap(object.mapFd(MAPS.selection)).update(scope.verdicts());
  await object.attach(hooks);
  return { object, python, cgroup };
}

function openRing(object) {
  const ring = new native.Ring(object.mapFd(MAPS.events), () => undefined);
  onTestFinished(() => ring.close());
  return ring;
}

const pathOf = (number) => `/absent/${number}/${"x".repeat(number % 251)}.`;

/** Tries to open each of `pathOf`'s paths in the range. */
const openPaths = (python, from, to) =>
  python.ask(
    `import ctypes; [ctypes.CDLL(None).open(f"/absent/{n}/{'x' * (n % 251)}.".encode(), 0) for n in range(${from}, ${to})]`,
  );

/** Also checks that no record brings bytes of older ones along in its prefix or its padding. */
function pathsIn(batch) {
  const paths = [];
  forEachRecord(batch, (slot, length, next) => {
    const end = slot + PREFIX_BYTES + length;
    const spare = [...batch.subarray(slot + 4, slot + PREFIX_BYTES), ...batch.subarray(end, next)];
    if (spare.some((byte) => byte !== 0)) throw new Error(`the record at ${slot} has stray bytes`);
    paths.push(...(/\/absent\/\d+\/x*\./.exec(batch.toString("latin1", slot, end)) ?? []));
  });
  return paths;
}

const pathsUpTo = (count) => Array.from({ length: count }, (_, number) => pathOf(number));

it("gives each record whole and in order, however often the ring wraps", async () => {
  const { object, python } = await loadFor("trace-open", 64 * KIB);
  const ring = openRing(object);
  const [paths, target] = [[], Buffer.alloc(3000)];
  for (let from = 0; from < 3000; from += 50) {
    await openPaths(python, from, from + 50);
    paths.push(...pathsIn(ring.drain(KIB)));
    while (ring.waitingBytes() > 0)
      paths.push(...pathsIn(target.subarray(0, ring.drainInto(target.fill(255)).bytes)));
  }
  expect(paths).toEqual(pathsUpTo(3000));
  expect(readSingleValue(object.mapFd(MAPS.lost))).toBe(0n);
});

it("leaves a record that does not fit in the ring, and says how large it is", async () => {
  const { object, python } = await loadFor("trace-open", 64 * KIB);
  const ring = openRing(object);
  await openPaths(python, 0, 1);
  const { bytes, nextBytes } = ring.drainInto(Buffer.alloc(16));
  expect(bytes).toBe(0);
  expect(ring.drain(1)).toHaveLength(nextBytes);
  expect(pathsIn(ring.drain(64 * KIB))).toContain(pathOf(0));
});

it("maps a ring once, and unmaps it when it is closed", async () => {
  const { object } = await loadFor("trace-open", 4096 * KIB);
  const mappedKiB = () =>
    [...readFileSync("/proc/self/smaps", "latin1").matchAll(/bpf-map\nSize:\s+(\d+)/g)].reduce(
      (sum, [, size]) => sum + Number(size),
      0,
    );
  const before = mappedKiB();
  const ring = openRing(object);
  expect(mappedKiB() - before).toBe(4096 + (2 * native.pageBytes) / KIB);
  ring.close();
  expect(mappedKiB()).toBe(before);
});

it("wakes again for a single record after a backlog of many lent batches", async () => {
  const { object, python } = await loadFor("trace-open", 8192 * KIB);
  await openPaths(python, 0, 5000);
  const paths = [];
  const onBatch = (batch) => paths.push(...pathsIn(batch));
  const reader = new RingReader(object, {
    gatherMs: 5,
    lendsBatches: true,
    onBatch,
    onLost: expect.unreachable,
  });
  onTestFinished(() => reader.close());
  for (let count = 5000; count < 5003; count++) {
    await eventually(() => expect(paths).toHaveLength(count));
    await openPaths(python, count, count + 1);
  }
  await eventually(() => expect(paths).toEqual(pathsUpTo(5003)));
});

it("lets a steady stream gather twice as long, by a fake clock, unless the ring is filling", async () => {
  const ringBytes = 8192 * KIB;
  const { object, cgroup } = await loadFor("trace-open", ringBytes);
  const [shell, ...storm] = inCgroup(cgroup, [workload("storm")]);
  const open = (count) => execFileSync(shell, storm, { input: `${count} 0 /absent\n` });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  let [batches, first] = [0, Promise.withResolvers()];
  const onBatch = () => first.resolve(batches++);
  const reader = new RingReader(object, { gatherMs: 5, ringBytes, onBatch, onLost: expect.unreachable });
  onTestFinished(() => reader.close());
  const isReadAfterOneSpell = () => {
    const before = batches;
    vi.advanceTimersByTime(25);
    return batches > before;
  };
  open(100);
  await first.promise;
  open(100);
  expect([isReadAfterOneSpell(), isReadAfterOneSpell()]).toEqual([false, true]);
  open(20_000);
  expect(isReadAfterOneSpell()).toBe(true);
});

it("lets trace-dns rest for a whole timeout, but no longer than until a waiting query is due", async () => {
  const { object, python } = await loadFor("trace-dns", 64 * KIB, { timeout_ns: 60e9, server_port: 53 });
  const restMs = () => object.run("report_overdue") & 0xffff;
  expect(restMs()).toBe(60_000);
  const beforeMs = performance.now();
  const query = "bytes.fromhex('000101000001000000000000016100' '00010001')";
  await python.ask(`s = socket.socket(type=socket.SOCK_DGRAM); s.sendto(${query}, ('127.0.0.1', 53))`);
  const waitedMs = 60_000 - restMs();
  expect(waitedMs).toBeGreaterThan(0);
  expect(waitedMs).toBeLessThanOrEqual(Math.ceil(performance.now() - beforeMs));
});
