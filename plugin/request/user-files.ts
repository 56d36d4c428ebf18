// These helpers handle the files and folders that the user names on the command line.
import { createReadStream } from "node:fs";
import { hasCode, isSystemError, messageOf, TraceError } from "../../base/error.ts";
import { MAX_YAML_BYTES } from "../../base/yaml-input.ts";
import type { Frame } from "../../stream/frames.ts";
import { recordedFrames } from "../../stream/recording.ts";

/** A gadget is a folder only if it is written as a path, such as ./name. Any other name with a slash is a package. */
export function isFolder(gadget: string): boolean {
  return /^(?:\.\.?(?:[/\\]|$)|\/|[A-Za-z]:\\)/.test(gadget);
}

/** Reads a file, or stdin for "-". Reading stops just past the size limit, which the parser then reports. */
export async function readInput(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      chunks.push(chunk as Buffer);
      size += (chunk as Buffer).length;
      if (size > MAX_YAML_BYTES) break;
    }
  } catch (error) {
    throw new TraceError("invalid", `cannot read ${path}: ${messageOf(error)}`);
  }
  return Buffer.concat(chunks);
}

/** Reads the frames of a recording from a file, or from stdin for "-". */
export async function* recordingAt(path: string): AsyncGenerator<Frame> {
  try {
    yield* recordedFrames(
      path === "-" ? process.stdin : createReadStream(path, { highWaterMark: 1024 * 1024 }),
    );
  } catch (error) {
    if (hasCode(error, "malformed")) throw error;
    const fix = isSystemError(error, "ENOENT") ? "; check the path, or make a recording with --record" : "";
    throw new TraceError("invalid", `cannot replay ${path}: ${messageOf(error)}${fix}`);
  }
}
