import { createHash } from "node:crypto";
import { html, Markup } from "./markup.ts";

const STYLE = `
:root { color-scheme: light dark; font: 14px/1.4 system-ui, sans-serif; --line: #8884; --mark: #2f7ed8; --alarm: #e0503c }
body { max-width: 1240px; margin: 24px auto; padding: 0 16px }
h1 { font-size: 22px; margin: 0 } h2 { font-size: 16px; margin: 28px 0 4px; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 12px; text-align: right; border-bottom: 1px solid var(--line) }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(340px, 1fr)); gap: 4px 20px }
figure { margin: 0 } figcaption, .note { opacity: .75 }
svg { width: 100% } svg text { fill: currentColor; font-size: 11px }
.grid { stroke: var(--line) } .bar { fill: var(--mark) } .full { fill: var(--alarm) }
.after, .before { fill: none; stroke: var(--mark); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round } .before { stroke: #888; stroke-width: 1 }
`;

const allowed = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/** Builds a whole page. Its security policy forbids all network requests, and all scripts and styles but its own. */
export function page(title: string, body: Markup, { script = "", style = "" } = {}): string {
  const policy = `default-src 'none'; base-uri 'none'; form-action 'none'; style-src ${allowed(STYLE + style)}; script-src ${allowed(script)}`;
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${new Markup(policy)}">
<title>${title}</title>
<style>${new Markup(STYLE + style)}</style>
<h1>${title}</h1>
${body}
<script>${new Markup(script)}</script>
</html>
`.text;
}

export function notesList(notes: string[]): Markup {
  const items = notes.map((note) => html`<li>${note}</li>`);
  return html`${items.length > 0 && html`<h2>What may be missing</h2><ul>${items}</ul>`}`;
}

export function utcTime(timeMs: number): string {
  return new Date(timeMs).toISOString().replace("T", " ").slice(0, 19);
}
