// Puts the graph's weights into words.
import { formatAmount, formatGrowth, formatPercent, withSign } from "../../common/values.ts";
import type { FlameData } from "../flame-data.ts";
import type { CallNode, Weights } from "./call-tree.ts";

const SHOWN_LINES = 5;

export function describeWeights(data: FlameData, { before, after }: Weights, whole: Weights): string {
  const amount = (weight: number): string => formatAmount(weight, data.unit, data.isPerSecond);
  const latest = `${amount(after)} (${formatPercent(after, whole.after)})`;
  if (!data.isComparison) return latest;
  const change = Math.abs(after - before) < 1e-5 * after ? 0 : after - before;
  return `${amount(before)} (${formatPercent(before, whole.before)}) before, ${latest} after: ${withSign(change, amount)}, ${formatGrowth(before, after)}`;
}

function describePlace(data: FlameData, node: CallNode): string {
  const { file, kind } = node.function;
  if (kind === "label") return file;
  if (kind === "marker") return "A note from the unwinder, and no function";
  // Line numbers shift between the two sides of a comparison, so it shows those of the later side.
  const lines = node.lines.filter(([, { after }]) => after > 0 || node.after === 0);
  const whole = data.isComparison && node.after === 0 ? "before" : "after";
  const shares = lines
    .slice(0, SHOWN_LINES)
    .map(([line, weights]) => `${line} (${formatPercent(weights[whole], node[whole])})`);
  if (lines.length <= 1) return `${kind}, ${file}${lines.map(([line]) => `:${line}`).join("")}`;
  const more = lines.length > SHOWN_LINES ? ` and ${lines.length - SHOWN_LINES} more` : "";
  return `${kind}, ${file}:${shares.join(", :")}${more}`;
}

export function describeNode(data: FlameData, node: CallNode, whole: Weights): string {
  const { own } = node;
  const figures = [
    `Total ${describeWeights(data, node, whole)}.`,
    ...(own.before + own.after > 0 ? [`Own ${describeWeights(data, own, whole)}.`] : []),
  ];
  return [node.function.name, describePlace(data, node), figures.join(" ")].filter(Boolean).join("\n");
}
