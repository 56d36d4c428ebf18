import { stringify } from "yaml";
import { safeJson } from "../../../stream/escapes.ts";
import { checkFormat } from "../../request/output-formats.ts";

export function safeYaml(value: unknown): string {
  // A string that is not plain ASCII is escaped as in JSON, so that no control character reaches the terminal. JSON's
  // strings are valid YAML.
  const escaped = {
    identify: (item: unknown) => typeof item === "string" && /[^ -~]/.test(item),
    default: true,
    tag: "tag:yaml.org,2002:str",
    resolve: (text: string) => text,
    stringify: ({ value: text }: { value?: unknown }) => safeJson(text),
  };
  return stringify(value, {
    version: "1.1",
    aliasDuplicateObjects: false,
    lineWidth: 0,
    customTags: (tags) => [escaped as (typeof tags)[number], ...tags],
  });
}

export function printDocument(value: unknown, format: string): void {
  const json = checkFormat(format, ["json", "yaml"]) === "json";
  process.stdout.write(json ? `${safeJson(value, 2)}\n` : safeYaml(value));
}
