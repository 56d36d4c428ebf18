#!/usr/bin/env node
// This is the command that the npm package installs. If the user's Node is too old for the plugin, the command starts
// the plugin on the Node release that the package pins.
import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { fileURLToPath } from "node:url";

const plugin = new URL("plugin.cjs", import.meta.url);

function pinnedNode(): string {
  try {
    return createRequire(import.meta.url).resolve(`node-${process.platform}-${process.arch}/bin/node`);
  } catch {
    process.stderr.write(
      `error: tracegadget needs Node 24 or newer, and this is ${process.version}; install that\n`,
    );
    return process.exit(1);
  }
}

if (Number.parseInt(process.versions.node, 10) >= 24) await import(plugin.href);
else {
  const child = spawn(pinnedNode(), [fileURLToPath(plugin), ...process.argv.slice(2)], { stdio: "inherit" });
  // The terminal sends its signals to the child as well, and the child exits without cleaning up if it gets the same
  // signal twice. So each signal is passed on as a different one.
  process.on("SIGINT", () => child.kill("SIGTERM"));
  process.on("SIGHUP", () => child.kill("SIGTERM"));
  process.on("SIGTERM", () => child.kill("SIGINT"));
  child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? "SIGKILL"]));
}
