import { expect, it } from "vitest";
import { Turns } from "./turns.ts";

it("serves owners in rotation, lets other work in between, and drops what is called off", async () => {
  const [turns, order, calledOff] = [new Turns({ parallel: 1 }), [], new AbortController()];
  const run = (name, signal) =>
    turns.run(
      name[0],
      async () => {
        order.push(name);
        setImmediate(() => order.push("-"));
        if (name === "a2") throw new Error("failed");
      },
      signal,
    );
  const tasks = [run("a1"), run("a2"), run("a3"), run("c1", calledOff.signal), run("b1")];
  calledOff.abort();
  const outcomes = await Promise.allSettled(tasks);
  expect(order.join(" ")).toBe("a1 - b1 - a2 - a3");
  expect(outcomes.map(({ status }) => status === "fulfilled")).toEqual([true, false, true, false, true]);
});
