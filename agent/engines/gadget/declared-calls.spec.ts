// A call that a program handles but does not declare would be missed without a word, so this compares the two.
import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { findGadget } from "../../../catalogue/catalogue.ts";
import { ROOT } from "../../../test/support/paths.ts";
import { ALL_CALLS, callProgramsAmong, programNamesOf } from "../../attach/syscalls/declarations.ts";
import { BpfObject } from "../../linux/bpf/object.ts";
import { checkObject } from "./check-object.ts";

const read = (path) => readFileSync(`${ROOT}/${path}`, "utf8");
const imageOf = (gadget) => readFileSync(`${ROOT}/build/gadgets/${gadget}/program.bpf.o`);
const namedIn = (text) => Array.from(text.matchAll(/\b(?:__NR|TG_CALL)_([a-z]\w*)/g), ([, call]) => call);

const gadgets = globSync("*/program.bpf.c", { cwd: `${ROOT}/gadgets` }).map((path) => path.split("/")[0]);

it.each(gadgets)(
  "%s declares each program on system calls, and every call that its source names",
  async (name) => {
    const object = new BpfObject(name, imageOf(name));
    const slots = callProgramsAmong(object, [...object.sections.keys()]);
    await object.close();
    const onCalls = [...object.sections].filter(([, section]) => /\/sys_e/.test(section)).map(([it]) => it);
    expect(slots.flatMap(programNamesOf).sort()).toEqual(onCalls.sort());

    const declared = slots.flatMap(({ entry, exit }) => [...(entry?.calls ?? []), ...(exit?.calls ?? [])]);
    const named = globSync(`gadgets/${name}/*.[ch]`, { cwd: ROOT }).flatMap((path) => namedIn(read(path)));
    const isListed = slots.length > 0 && !declared.includes(ALL_CALLS);
    expect(named.filter((call) => isListed && !declared.includes(call))).toEqual([]);
  },
);

it.each(["io", "socket-calls", "socket-payload", "transfer-calls"])(
  "%s.h lists every call that it names",
  (name) => {
    const text = read(`bpf/tracegadget/${name}.h`);
    const lists = text.match(/^#define TG_\w+_CALLS\s(?:.*\\\n)*.*/gm).join();
    expect(namedIn(text).length).toBeGreaterThan(0);
    expect(lists.split(/\W+/)).toEqual(expect.arrayContaining(namedIn(text)));
  },
);

it("tells a gadget's author of a call that does not exist", async () => {
  const image = imageOf("trace-open");
  image.write("craet", image.indexOf("creat openat"));
  await expect(checkObject(findGadget("trace-open").manifest, image)).rejects.toThrow(
    /system call "craet".*"creat"/,
  );
});
