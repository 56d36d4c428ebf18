import { accessSync, closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { delimiter, join } from "node:path";
import { TraceError } from "../../../base/error.ts";

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Finds a command as a shell does: in PATH, unless its name contains a slash. */
export function findExecutable(name: string): string {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const path = (name.includes("/") ? [name] : folders.map((folder) => join(folder || ".", name))).find(
    isExecutable,
  );
  if (!path) throw new TraceError("invalid", `${name}: no such command, or it is not executable`);
  return path;
}

function firstLineOf(path: string): string {
  const head = Buffer.alloc(256);
  const fd = openSync(path, "r");
  const length = readSync(fd, head);
  closeSync(fd);
  return head.toString("utf8", 0, length).split("\n")[0] ?? "";
}

/**
 * Returns the file to execute, followed by its argv. As in a shell, a text file with no #! line is run by
 * /bin/sh.
 */
export function resolveCommand(argv: readonly string[]): string[] {
  const path = findExecutable(argv[0] ?? "");
  const firstLine = firstLineOf(path);
  const [, interpreter] = /^#![ \t]*([^ \t]+)/.exec(firstLine) ?? [];
  if (interpreter && !isExecutable(interpreter)) {
    throw new TraceError(
      "invalid",
      `${path}: its interpreter ${interpreter} is missing, or is not executable`,
    );
  }
  const isPlainText = !interpreter && !firstLine.includes("\0");
  return isPlainText ? ["/bin/sh", "sh", path, ...argv.slice(1)] : [path, ...argv];
}
