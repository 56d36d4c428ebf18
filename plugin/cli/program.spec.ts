import { expect, it } from "vitest";
import { defineProgram } from "./program.ts";

const { commands } = defineProgram();

it.each(commands.map((command) => [command.name(), command] as const))(
  "%s is the same when it is defined without the other commands",
  (name, command) => {
    const few = defineProgram(undefined, name).commands;
    expect(few.length).toBeLessThan(3);
    expect(few.find((it) => it.name() === name)?.helpInformation()).toBe(command.helpInformation());
  },
);
