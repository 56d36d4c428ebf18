import { stringify } from "yaml";
import { kubectlScalar } from "../../../base/yaml-scalars.ts";
import { safeJson } from "../../../stream/escapes.ts";
import { checkFormat } from "../../request/output-formats.ts";

/**
 * Text that is not plain ASCII is escaped, so that no control character reaches the terminal. So is text that kubectl
 * would take for something else, such as 0o17 or the merge key.
 */
function needsQuotes(item: unknown): boolean {
  return typeof item === "string" && (/[^ -~]/.test(item) || item === "<<" || kubectlScalar(item) !== item);
}

export function safeYaml(value: unknown): string {
  // JSON's strings are valid YAML.
  const escaped = {
    identify: needsQuotes,
    default: true,
    tag: "tag:yaml.org,2002:str",
    resolve: (text: string) => text,
    stringify: ({ value: text }: { value?: unknown }) => safeJson(text),
  };
  return stringify(value, {
    version: "1.1",
    aliasDuplicateObjects: false,
    lineWidth: 0,
    // With its merge tag, the library would write a key called << without quotes.
    customTags: (tags) => [
      escaped as (typeof tags)[number],
      ...tags.filter((tag) => typeof tag === "string" || !tag.tag.endsWith(":merge")),
    ],
  });
}

export function printDocument(value: unknown, format: string): void {
  const json = checkFormat(format, ["json", "yaml"]) === "json";
  process.stdout.write(json ? `${safeJson(value, 2)}\n` : safeYaml(value));
}
