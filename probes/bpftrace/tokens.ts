// Helpers for the flat lists of tokens that an outline holds.

export interface Token {
  at: number;
  text: string;
}

export const endOf = ({ at, text }: Token): number => at + text.length;

export function depthChange(token: Token | undefined): number {
  const text = token?.text ?? " ";
  return Number("([{".includes(text)) - Number(")]}".includes(text));
}

/** The index of the bracket that closes the one at `opening`, or the list's length if none does. */
export function closingOf(tokens: Token[], opening: number): number {
  let [index, depth] = [opening, 0];
  while (index < tokens.length && (depth += depthChange(tokens[index])) > 0) index++;
  return index;
}

/** The items between the bracket at `opening` and its partner, such as a call's arguments. */
export function listAt(tokens: Token[], opening: number): Token[][] {
  const items: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens.slice(opening + 1, closingOf(tokens, opening))) {
    depth += depthChange(token);
    if (depth === 0 && token.text === ",") items.push([]);
    else items.at(-1)?.push(token);
  }
  return items.filter((item) => item.length > 0);
}

/** Whether the token names a field, and so is no builtin or call. */
export function isMember(tokens: Token[], index: number): boolean {
  return [".", "->"].includes(tokens[index - 1]?.text ?? "");
}

export interface TokenEdit {
  before: string;
  replacement?: string;
  after: string;
}

/** Changes that apply to a token in every copy of its block. */
export class TokenEdits {
  readonly #edits = new Map<Token, TokenEdit>();

  of(token: Token | undefined): TokenEdit | undefined {
    return token && this.#edits.get(token);
  }

  /** Puts text around a run of tokens, outside whatever was put there earlier. */
  wrap(tokens: (Token | undefined)[], before: string, after: string): void {
    const [first, last] = [this.#editOf(tokens[0]), this.#editOf(tokens.at(-1))];
    first.before = before + first.before;
    last.after += after;
  }

  replace(token: Token | undefined, text: string): void {
    this.#editOf(token).replacement = text;
  }

  #editOf(token: Token | undefined): TokenEdit {
    const edit = this.of(token) ?? { before: "", after: "" };
    if (token) this.#edits.set(token, edit);
    return edit;
  }
}
