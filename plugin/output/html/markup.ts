/** Wraps HTML that is already safe, so that it is not escaped again. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Content = Markup | string | number | false | Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (Array.isArray(content)) return content.map(render).join("");
  if (typeof content === "number") return String(Number(content.toPrecision(9)));
  return content ? content.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`) : "";
}

/** A template tag that escapes every inserted value, unless the value is `Markup`. */
export function html(strings: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(strings.map((text, index) => text + render(values[index] ?? false)).join(""));
}
