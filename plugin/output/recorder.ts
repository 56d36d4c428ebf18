import { closeSync, openSync, rmSync, writeFileSync } from "node:fs";
import { isSystemError, messageOf, TraceError } from "../../base/error.ts";
import type { Frame } from "../../stream/frames.ts";
import { recordedFrame, recordingHeader } from "../../stream/recording.ts";

/**
 * Writes the file of `--record`. Each frame is written at once, so that even a killed plugin leaves all that it
 * received.
 */
export class Recorder {
  readonly #path: string;
  readonly #fd: number;
  #isEmpty = true;
  #failure: unknown;

  constructor(path: string) {
    this.#path = path;
    try {
      // Only the owner may read the file, since it may hold secrets. An existing file is never overwritten, since a
      // recording cannot be made again.
      this.#fd = openSync(path, "wx", 0o600);
    } catch (error) {
      const explanation = isSystemError(error, "EEXIST")
        ? `${path} exists; remove it or choose another name`
        : messageOf(error);
      throw new TraceError("invalid", `--record: ${explanation}`);
    }
    this.#write(recordingHeader());
    // If the trace never started, the empty file is removed, so that the next try can use the same name.
    process.once("exit", () => this.#isEmpty && rmSync(path, { force: true }));
  }

  add(frame: Frame): void {
    const { record } = frame.kind === "record" ? frame : {};
    // The end of the replay and notices about waiting matter only while the trace runs, so they are left out.
    if (frame.kind === "live" || (record?.type === "notice" && record.data.reason === "Pending")) return;
    this.#isEmpty &&= frame.kind === "record" && frame.next === undefined;
    this.#write(recordedFrame(frame));
  }

  finish(): void {
    this.add({ kind: "end", reason: "completed", timeMs: Date.now() });
    closeSync(this.#fd);
    if (this.#failure)
      throw new TraceError(
        "failed",
        `${this.#path} holds only the first part of the trace: ${messageOf(this.#failure)}`,
      );
  }

  /** True once a write has failed, as on a full disk. `finish` then throws the reason. */
  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  #write(bytes: Buffer): void {
    try {
      if (!this.#failure) writeFileSync(this.#fd, bytes);
    } catch (error) {
      this.#failure = error;
    }
  }
}
