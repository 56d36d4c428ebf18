// The line that says what a command waits for, in a real terminal. A fake gateway sets the pace.
import { expect, it, onTestFinished } from "vitest";
import { encodeFrame } from "../../stream/frames.ts";
import { notice } from "../../stream/records.ts";
import { fakeCluster, numbersBatch } from "../support/fake-cluster.ts";
import { eventually, run, start, succeed, temporaryFolder } from "../support/programs.ts";

const LONG = `waiting for node n2: ${"its image cannot be pulled, ".repeat(4)}and here is why`;

async function gateway() {
  const sockets = [];
  const command = await fakeCluster({ stream: (socket) => sockets.push(socket) });
  const send = async (...frames) => {
    await eventually(() => expect(sockets.at(-1)?.readyState).toBe(1));
    for (const frame of frames) sockets.at(-1).send(encodeFrame(frame));
  };
  const tell = (reason, message) =>
    send({ kind: "record", node: "", record: notice("", {}, reason, message) });
  return {
    argv: command("logs", "t", "-f", "--fields", "number"),
    send,
    tell,
    cut: () => sockets.pop().terminate(),
  };
}

/** Resolves with a function that waits until the terminal, with its history, holds exactly these lines. */
async function terminal(script, argv) {
  const tmux = ["tmux", "-u", "-f", "/dev/null", "-S", `${temporaryFolder()}/socket`];
  const shell = ["sh", "-c", `${script}; echo "exit $?"; cat`, "sh", ...argv];
  await succeed([...tmux, "new-session", "-d", "-x", "80", "-y", "6", ...shell]);
  onTestFinished(() => run([...tmux, "kill-server"]));
  return (...lines) =>
    eventually(async () => {
      const { stdout } = await succeed([...tmux, "capture-pane", "-p", "-J", "-S", "-"]);
      expect(stdout.trimEnd().split(/ *\n/)).toEqual(lines);
    });
}

it("rewrites one line, keeps it below the events, and removes it when the trace is ready", async () => {
  const { argv, send, tell, cut } = await gateway();
  const shows = await terminal('"$@"', argv);
  await send({ kind: "live" });
  await tell("Pending", "waiting for the operator");
  await shows("waiting for the operator");
  await tell("Pending", LONG);
  await shows(LONG);

  const { schema, records } = numbersBatch([7], 0);
  await send(
    { kind: "schema", node: "n1", schema },
    { kind: "origin", node: "n1", id: 0, origin: {} },
    { kind: "batch", node: "n1", clockOffsetNs: "0", records },
  );
  const table = ["NUMBER", expect.stringMatching(/^ *7$/)];
  await shows(...table, LONG);
  await tell("Ready", "tracing");
  await shows(...table, "tracing");

  cut();
  await shows(...table, "tracing", expect.stringMatching(/^Waiting for the tracegadget gateway/));
  await send({ kind: "live" }, { kind: "end", reason: "completed" });
  await shows(...table, "tracing", "Reconnected.", "exit 0");
});

it("leaves the last message when the wait ends in failure", async () => {
  const { argv, send, tell } = await gateway();
  const shows = await terminal('"$@" >/dev/null', argv);
  for (const message of ["waiting for a", "waiting for \x1b[2J"]) await tell("Pending", message);
  await send({ kind: "end", reason: "failed", message: "no" });
  await shows("waiting for \\x1b[2J", expect.stringMatching(/^error: .* failed: no$/), "exit 1");
});

it("prints plain lines in a pipeline, and where there is no terminal", async () => {
  const [piped, captured] = [await gateway(), await gateway()];
  const shows = await terminal('"$@" | cat', piped.argv);
  const program = start(captured.argv);
  for (const { send, tell } of [piped, captured]) {
    for (const message of ["waiting for a", "waiting for b"]) await tell("Pending", message);
    await send({ kind: "end", reason: "completed" });
  }
  await shows("waiting for a", "waiting for b", "exit 0");
  expect((await program.exited).stderr).toBe("waiting for a\nwaiting for b\n");
});
