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
#flame { position: relative; overflow: hidden; --from: 0; --width: 1 }
#flame button {
  position: absolute; top: calc(var(--depth) * 20px); height: 19px; padding: 0; border: 0; box-shadow: inset -1px 0 #fff8;
  left: max(0%, (var(--x) - var(--from)) / var(--width) * 100%);
  width: calc(min(100%, (var(--x) + var(--w) - var(--from)) / var(--width) * 100%) - max(0%, (var(--x) - var(--from)) / var(--width) * 100%));
  background: hsl(var(--hue) 85% 70%); color: #000; font: 12px ui-monospace, monospace;
  text-align: left; text-indent: 3px; white-space: nowrap; overflow: hidden; text-overflow: ellipsis; cursor: pointer
}
#flame button:hover { filter: brightness(1.12) } #flame button.found { background: #d9a0ff }
`;

/** Builds a whole page. The page's security policy forbids all network requests, and all scripts except `script`. */
export function page(title: string, body: Markup, script = ""): string {
  const digest = createHash("sha256").update(script).digest("base64");
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${digest}'">
<title>${title}</title>
<style>${new Markup(STYLE)}</style>
<h1>${title}</h1>
${body}
<script>${new Markup(script)}</script>
</html>
`.text;
}

export function utcTime(timeMs: number): string {
  return new Date(timeMs).toISOString().replace("T", " ").slice(0, 19);
}
