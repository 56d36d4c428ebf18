// CI shows only the end of a run, so the run ends with what failed, a line for each.
import { appendFileSync } from "node:fs";
import { stripVTControlCharacters } from "node:util";

const MAX_DETAIL = 600;

function describe({ message, diff = "", stacks = [] }) {
  const place = stacks.find(({ file }) => file.endsWith(".spec.ts"));
  const changes = stripVTControlCharacters(diff).match(/^[-+] .*/gm) ?? [];
  const detail = [message, ...changes.slice(2)].join(" ").replace(/\s+/g, " ").slice(0, MAX_DETAIL);
  return place ? `line ${place.line}: ${detail}` : detail;
}

/** A vitest reporter that adds to the file named by FAILURE_RECAP. */
export default class FailureRecap {
  onTestRunEnd(modules, unhandledErrors) {
    const lines = unhandledErrors.map((error) => `unhandled: ${describe(error)}`);
    for (const module of modules) {
      const failures = [
        ...[module, ...module.children.allSuites()].map((suite) => ["set-up", suite.errors()]),
        ...Array.from(module.children.allTests("failed"), (test) => [test.fullName, test.result().errors]),
      ];
      for (const [name, [error]] of failures)
        if (error) lines.push(`${module.relativeModuleId} > ${name}: ${describe(error)}`);
    }
    appendFileSync(process.env.FAILURE_RECAP, lines.map((line) => `FAILED ${line}\n`).join(""));
  }
}
