import { expect, it, onTestFinished, vi } from "vitest";
import { start } from "../../../test/support/programs.ts";
import { afterDetaching } from "./detaching.ts";

it("gives up only after a period in which the process has closed nothing", async () => {
  const program = start([
    "sh",
    "-c",
    "exec 7</dev/null; read _; echo open; read _; exec 7<&-; echo closed; read _",
  ]);
  await program.ask("");
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  const giveUp = vi.fn<() => void>();
  afterDetaching(program.child.pid, 30_000, giveUp);
  const closed = new Promise((resolve) => program.child.stdout.once("data", resolve));
  program.child.stdin.write("\n");
  await closed;
  vi.advanceTimersByTime(30_000);
  expect(giveUp).not.toHaveBeenCalled();
  vi.advanceTimersByTime(30_000);
  expect(giveUp).toHaveBeenCalledOnce();
});
