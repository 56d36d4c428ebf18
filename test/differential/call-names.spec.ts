// Makes every system call by number, under a seccomp filter that refuses it, and holds trace-syscalls to strace.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { inCgroup, makeCgroup, startTrace } from "../support/local-tracing.ts";
import { succeed, temporaryFolder } from "../support/programs.ts";
import { PYTHON_CALLS } from "../support/python-calls.ts";
import { differences } from "./support/differences.ts";
import { FOLDERS } from "./support/observe.ts";

/** strace leaves out a path that the flags make the kernel ignore, and here the flags are an address. */
const TEXT_DEPENDS_ON_FLAGS = ["mount", "fsconfig", "fanotify_mark"];

/** The filter refuses, with ENOANO, any call whose sixth argument is the mark. The uprobe calls bypass seccomp. */
const script = (caller) => `${PYTHON_CALLS}
MARK = 0x5eccc0
install((0x20, 0, 0, 56), (0x15, 0, 1, MARK), (6, 0, 0, 0x50000 + 55), (6, 0, 0, 0x7fff0000))
for number in range(472):
    if "${caller}" == "call32" or number not in (335, 336): ${caller}(number, *["a-path"] * 5, MARK)`;

async function refusedCalls(caller) {
  const [cgroup, log] = [makeCgroup(), `${temporaryFolder()}/strace.log`];
  const trace = await startTrace("trace-syscalls", [
    "--cgroup",
    cgroup,
    "--filter",
    'data.error == "ENOANO"',
  ]);
  const python = inCgroup(cgroup, ["/usr/bin/python3", "-S", "-c", script(caller)]);
  await succeed([`${FOLDERS.STRACE}/bin/strace`, "--failed-only", "-n", "-o", log, ...python]);
  const lines = readFileSync(log, "latin1").matchAll(/^\[ *(\d+)\] (\w+)\((.*)\) += -1 ENOANO/gm);
  return {
    shown: (await trace.stop()).events.map(({ data }) => data),
    seen: [...lines].map(([, number, name, args]) => ({ number: Number(number), name, args })),
  };
}

it.each(process.arch === "x64" ? ["call", "call32"] : ["call"])(
  "names each call as strace does, by %s",
  async (caller) => {
    const { shown, seen } = await refusedCalls(caller);
    expect(
      differences(
        shown.map(({ number, number32, name }) => [number ?? number32, name]),
        seen.map(({ number, name }) => [number, name.startsWith("syscall_") ? null : name]),
      ),
    ).toEqual([]);

    // strace also decodes buffers, so it may show more text than the gadget, but never less.
    const texts = (args) => String(args).split("a-path").length - 1;
    const overread = shown.filter(({ args }, index) => texts(args) > texts(seen[index].args));
    expect(overread.map(({ name }) => name).filter((name) => !TEXT_DEPENDS_ON_FLAGS.includes(name))).toEqual(
      [],
    );
  },
);
