// Copies the statements of a probe or a macro, with the changes that its place in the rewritten script needs.
import { macrosCalledAt, withCalledMacros } from "./macros.ts";
import { ownVariable } from "./old-scripts.ts";
import type { Macros } from "./outline.ts";
import { framed, type Rewriting, type TaskScope } from "./rewriting.ts";
import type { RewrittenText } from "./rewritten-text.ts";
import { closingOf, endOf, isMember, type Token, type TokenEdits } from "./tokens.ts";

/** Calls whose output cannot be given a prefix. */
const OTHER_OUTPUT = new Set(["join", "time", "print", "cat", "system", "printf"]);
/** bpftrace writes these to its log, where a line has no task, so they become printf calls with a label. */
const LABELS = new Map(Object.entries({ printf: "", errorf: "ERROR: ", warnf: "WARNING: " }));
/** Words whose rewriting depends on the probe in which they run. */
const DEPENDS_ON_PROBE =
  /^(?:join|time|printf?|cat|system|errorf|warnf|retval|func|reg|[pt]id|sarg\d|\$container_pid)$/;
/** Matches what is added to the name of a macro's copy. */
export const COPY_SUFFIX = /__tg\d+\b/g;

export interface Setting {
  scope: TaskScope | undefined;
  builtins?: Record<string, string>;
}

/** The state that all the writers of one script share. */
export interface Destination {
  out: RewrittenText;
  rewriting: Rewriting;
  edits: TokenEdits;
  macros: MacroCopies;
}

/**
 * A macro is written again for each setting in which it is called, so that its body is rewritten as if it
 * stood in the calling probe.
 */
export class MacroCopies {
  readonly #macros: Macros;
  readonly #edits: TokenEdits;
  readonly #needCopies = new Map<string, boolean>();
  readonly #copies = new Map<string, { name: string; suffix: string; setting: Setting }>();

  constructor(macros: Macros, edits: TokenEdits) {
    this.#edits = edits;
    this.#macros = macros;
  }

  /** If the token calls a macro that needs a copy, gives what is added to the name of that copy. */
  suffixAt(tokens: Token[], index: number, setting: Setting): string | undefined {
    const [macro] = macrosCalledAt(this.#macros, tokens, index);
    if (!macro || !this.#needsCopy(macro.name)) return undefined;
    const key = JSON.stringify([macro.name, setting.scope?.prefix("next"), setting.builtins]);
    if (!this.#copies.has(key))
      this.#copies.set(key, { name: macro.name, suffix: `__tg${this.#copies.size}`, setting });
    return this.#copies.get(key)?.suffix;
  }

  writeAll(destination: Destination): void {
    // Writing a copy can ask for more, which this loop then reaches too.
    for (const { name, suffix, setting } of this.#copies.values()) {
      for (const { tokens } of this.#macros.get(name) ?? []) {
        const start = tokens[0]?.at ?? 0;
        const writer = new CodeWriter(destination, setting, start);
        writer.edit(start, 0, "\n");
        writer.write(tokens.slice(writer.writeMacroName(tokens, 1, suffix) + 1));
        writer.edit(endOf(tokens.at(-1) ?? { at: start, text: "" }), 0, "");
      }
    }
  }

  #needsCopy(name: string): boolean {
    if (!this.#needCopies.has(name)) {
      const bodies = (this.#macros.get(name) ?? []).flatMap(({ body }) => body);
      const reached = withCalledMacros(this.#macros, bodies).flat();
      this.#needCopies.set(
        name,
        reached.some((token) => DEPENDS_ON_PROBE.test(token.text) || this.#edits.of(token)),
      );
    }
    return this.#needCopies.get(name) ?? false;
  }
}

export class CodeWriter {
  readonly #to: Destination;
  readonly #setting: Setting;
  readonly #builtins: Map<string, string>;
  /** Text that follows the closing bracket of a call. */
  readonly #afterCalls = new Map<Token | undefined, string>();
  #copiedTo: number;

  constructor(destination: Destination, setting: Setting, from: number) {
    this.#to = destination;
    this.#setting = setting;
    this.#builtins = new Map(Object.entries(setting.builtins ?? {}));
    this.#copiedTo = from;
  }

  edit(at: number, removed: number, text: string): void {
    this.#to.out.copy(this.#copiedTo, at);
    this.#to.out.add(text, at);
    this.#copiedTo = at + removed;
  }

  write(tokens: Token[]): void {
    const { edits } = this.#to;
    for (let index = 0, token = tokens[0]; token; token = tokens[++index]) {
      const { before, replacement } = edits.of(token) ?? {};
      if (before) this.edit(token.at, 0, before);
      if (replacement) this.edit(token.at, token.text.length, replacement);
      else index = this.#writeToken(tokens, index, token);
      const last = tokens[index] ?? token;
      const after = (edits.of(last)?.after ?? "") + (this.#afterCalls.get(last) ?? "");
      if (after) this.edit(endOf(last), 0, after);
    }
  }

  /**
   * Renames a macro, in its call or its definition, and adds the parameters that our statements in it need.
   * Returns the index of the last token that it has dealt with.
   */
  writeMacroName(tokens: Token[], index: number, suffix: string): number {
    const { scope } = this.#setting;
    const { additions, framing } = this.#to.rewriting;
    const names = scope ? [...scope.variables, ...(additions ? [additions.countMap] : [])] : [];
    const added = framed(names.join(", "), framing);
    const [name, bracket, first] = tokens.slice(index, index + 3);
    if (name) this.edit(endOf(name), 0, bracket?.text === "(" ? suffix : `${suffix}(${added})`);
    if (bracket?.text !== "(") return index;
    if (added) this.edit(endOf(bracket), 0, first?.text === ")" ? added : `${added}, `);
    return index + 1;
  }

  /** Returns the index of the last token that it has dealt with. */
  #writeToken(tokens: Token[], index: number, { at, text }: Token): number {
    const { rewriting, macros } = this.#to;
    if (text.startsWith("@") && rewriting.framing) this.edit(at + 1, 0, rewriting.framing.mapPrefix);
    else if (ownVariable(text) !== text) this.edit(at, text.length, ownVariable(text));
    else if (text === "." && tokens[index - 1]?.text === "args" && rewriting.needsArrow)
      this.edit(at, 1, "->");
    if (isMember(tokens, index) || !/^[\w$]/.test(text)) return index;

    const suffix = macros.suffixAt(tokens, index, this.#setting);
    if (suffix) return this.writeMacroName(tokens, index, suffix);
    return this.#writeWord(tokens, index, { at, text });
  }

  #writeWord(tokens: Token[], index: number, { at, text }: Token): number {
    const { rewriting } = this.#to;
    const next = tokens[index + 1]?.text;
    const last = next === "(" ? closingOf(tokens, index + 1) : index;
    // A builtin may also be written as a call, as in pid().
    const word = last === index + 3 ? `${text}(${tokens[index + 2]?.text})` : text;
    const isBuiltin = last <= index + 3 && next !== "=";
    const replacement =
      isBuiltin && (this.#builtins.get(word) ?? rewriting.replace(word, this.#setting.scope !== undefined));
    if (!replacement) return next === "(" ? this.#writeCall(tokens, index, last) : index;
    this.edit(at, endOf(tokens[last] ?? { at, text }) - at, replacement);
    return last;
  }

  #writeCall(tokens: Token[], index: number, closing: number): number {
    const [name, , first, second] = tokens.slice(index, index + 4);
    if (!name || !first) return index;
    const { framing } = this.#to.rewriting;
    const isStatement = "{;}".includes(tokens[index - 1]?.text ?? "{");
    if (first.text.startsWith('"') && (framing ? LABELS.has(name.text) : name.text === "printf")) {
      this.#writePrintf(name, first, isStatement);
      return index + 2;
    }
    if (!OTHER_OUTPUT.has(name.text) || !(framing || (isStatement && name.text !== "printf"))) return index;
    const printsMap =
      name.text === "print" && first.text.startsWith("@") && ",)".includes(second?.text ?? "");
    this.#announce(name, tokens[closing], printsMap, isStatement);
    return index;
  }

  /** Prints the task's prefix before a call that cannot hold one. */
  #announce(name: Token, closing: Token | undefined, printsMap: boolean, isStatement: boolean): void {
    const { framing } = this.#to.rewriting;
    const prefix = printsMap ? undefined : this.#setting.scope?.prefix("next");
    const announcement = prefix && `printf("${prefix.format}", ${prefix.args}); `;
    if (!framing) return this.edit(name.at, 0, announcement ?? "");
    // In text, an empty printf shows where the call's output starts and ends.
    const command = name.text === "system" ? `printf("${framing.command}"); ` : "";
    this.edit(
      name.at,
      0,
      `${isStatement ? "" : "{ "}${framed(announcement ?? 'printf(""); ', framing)}${command}`,
    );
    this.#afterCalls.set(closing, framed(`; printf("")${isStatement ? "" : "; }"}`, framing));
  }

  #writePrintf(name: Token, format: Token, isStatement: boolean): void {
    const { scope } = this.#setting;
    const { additions, framing } = this.#to.rewriting;
    const count = scope && isStatement ? additions?.count : undefined;
    const prefix = scope?.prefix(count ? "counted" : "uncounted");
    const label = LABELS.get(name.text) ?? "";
    if (count) this.edit(name.at, 0, framed(count, framing));
    if (label) this.edit(name.at, name.text.length, "printf");
    this.edit(format.at + 1, 0, `${framing?.open ?? ""}${prefix?.format ?? ""}${label}`);
    const newline = label && !format.text.endsWith('\\n"') ? "\\n" : "";
    this.edit(endOf(format) - 1, 0, `${newline}${framing?.close ?? ""}`);
    if (prefix) this.edit(endOf(format), 0, `, ${prefix.args}`);
  }
}
