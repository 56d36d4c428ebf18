// Debian's kernels have modules, lack some types that the gadgets ask for, and do not let their BTF be mapped.
import { expect, it } from "vitest";
import { boot, guestProgram, KERNELS } from "./boot.ts";

const OBJECTS = [
  ...["trace-open", "trace-tcp", "top-pressure"].map((name) => `gadgets/${name}/program.bpf.o`),
  "bpf/self-inspect.bpf.o",
];

it.each(Object.keys(KERNELS))(
  "an excerpt of the types of Linux %s relocates as all of them do",
  async (kernel) => {
    const { tags } = await boot({
      kernel,
      cgroups: 2,
      files: (folder) => guestProgram(folder, "core-types-guest"),
      steps: { tags: `node /opt/tracegadget/build/core-types-guest.js ${OBJECTS.join(" ")}` },
    });
    expect(tags).toMatchObject({ code: 0, output: expect.stringMatching(/^\{/) });
    const { modules, inModules, objects } = JSON.parse(tags.output);
    expect(modules).toContain("loop");
    expect(inModules).toEqual(["loop_device"]);
    expect(objects.map(({ path, hasExcerpt }) => hasExcerpt && path)).toEqual(OBJECTS);
    for (const { path, byExcerpt, byAll } of objects) {
      expect(byAll).not.toEqual({});
      expect({ path, ...byExcerpt }).toEqual({ path, ...byAll });
    }
  },
);
