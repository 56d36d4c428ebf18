// Draws docs/terminal.svg, the README's picture. It shows what the built plugin prints for a recording
// that was made on the test cluster, so drawing it again needs no cluster and no root.
import { execSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";

const RECORDINGS = "test/recordings/version-1";
const COMMANDS = [
  "tracegadget replay gc.rec -o gc",
  "tracegadget replay gc.rec --filter 'data.durationNs > 3000000' \\\n" +
    "    --fields time,node,pod,collector,generation,durationNs,heapBeforeBytes,heapAfterBytes",
];

const FONT_PX = 14;
/** The usual monospace fonts are a little over 0.6 em wide. */
const COLUMN_PX = 0.605 * FONT_PX;
const ROW_PX = 20;
const MARGIN_PX = 16;

function outputOf(command: string): string[] {
  const env = { PATH: `${resolve("bin")}:${process.env.PATH}`, TZ: "UTC" };
  return execSync(command, { cwd: RECORDINGS, env, encoding: "utf8", stdio: "pipe" }).trimEnd().split("\n");
}

const escapeXml = (text: string): string => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

const lines = COMMANDS.flatMap((command, index) => [
  ...(index > 0 ? [{ text: "", fill: "none" }] : []),
  ...`$ ${command}`.split("\n").map((text) => ({ text, fill: "#8fd6a4" })),
  ...outputOf(command).map((text) => ({ text, fill: "#e4e7ec" })),
]);
const width = Math.ceil(COLUMN_PX * Math.max(...lines.map(({ text }) => text.length))) + 2 * MARGIN_PX;
const height = ROW_PX * lines.length + 2 * MARGIN_PX;
const rows = lines.map(({ text, fill }, row) => {
  const y = MARGIN_PX + FONT_PX + row * ROW_PX;
  return `<text x="${MARGIN_PX}" y="${y}" fill="${fill}" xml:space="preserve">${escapeXml(text)}</text>`;
});

writeFileSync(
  "docs/terminal.svg",
  `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"
  font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="${FONT_PX}">
<rect width="100%" height="100%" rx="8" fill="#171b22"/>
${rows.join("\n")}
</svg>
`,
);
