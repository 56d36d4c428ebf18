import { spawn } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { ROOT } from "./paths.ts";

/** Retries until the check stops throwing. The limit only bounds a failure. */
export const eventually = (check, timeout = 60_000) => vi.waitFor(check, { timeout, interval: 100 });

export class Program {
  stdout = "";
  stderr = "";
  #records = [];

  constructor(argv, options = {}) {
    this.argv = argv;
    this.child = spawn(argv[0], argv.slice(1), { cwd: ROOT, ...options });
    this.child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.child.stdin.on("error", () => undefined);
    this.exited = new Promise((resolve, reject) => {
      this.child.on("error", reject).on("close", (code, signal) => {
        this.code = code ?? signal;
        resolve(this);
      });
    });
  }

  get lines() {
    return this.stdout.split("\n").slice(0, -1);
  }

  /** Of `-o json` output. */
  get records() {
    for (const line of this.lines.slice(this.#records.length)) this.#records.push(JSON.parse(line));
    return [...this.#records];
  }

  get events() {
    return this.records.filter(({ type }) => type === "event");
  }

  get notices() {
    return this.records.filter(({ type }) => type === "notice");
  }

  get summaries() {
    return this.records.filter(({ type }) => type === "summary");
  }

  /** Of `trace`. */
  get messages() {
    return this.events.map(({ data }) => data.message);
  }

  get lost() {
    return this.records.reduce((sum, { type, data }) => sum + (type === "lost" ? data.count : 0), 0);
  }

  async until(pattern) {
    const check = () => {
      const output = this.stdout + this.stderr;
      if (!pattern.test(output))
        throw new Error(`${this.argv.join(" ")} has not printed ${pattern}:\n${output.slice(-3000)}`);
    };
    await eventually(() => this.code === undefined && check());
    check();
  }

  /** Sends a line and gives the line that answers it. */
  async ask(line) {
    const answered = this.lines.length;
    this.child.stdin.write(`${line}\n`);
    await eventually(() => {
      if (this.lines.length === answered) throw new Error(`no answer to ${line}: ${this.stderr}`);
    });
    return this.lines[answered];
  }

  stop(signal = "SIGINT") {
    this.child.kill(signal);
    return this.exited;
  }
}

/** Starts a program that ends with the test. */
export function start(argv, options) {
  const program = new Program(argv, options);
  onTestFinished(async () => {
    const timer = setTimeout(() => program.child.kill("SIGKILL"), 5000);
    await program.stop("SIGTERM");
    clearTimeout(timer);
  });
  return program;
}

export function run(argv, { input = "", ...options } = {}) {
  const program = new Program(argv, { timeout: 170_000, ...options });
  program.child.stdin.end(input);
  return program.exited;
}

/** Like `run`, but a failure throws. */
export async function succeed(argv, options) {
  const program = await run(argv, options);
  if (program.code !== 0)
    throw new Error(`${argv.join(" ").slice(0, 300)} ended with ${program.code}:\n${program.stderr}`);
  return program;
}

export function temporaryFolder(parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, "tracegadget-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The ids, as text, of the children of this name that a process's main thread has started. */
export function childrenNamed(name, pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")
    .split(" ")
    .filter((child) => child && readFileSync(`/proc/${child}/comm`, "utf8") === `${name}\n`);
}
