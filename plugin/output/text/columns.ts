import type { EventRecord } from "../../../stream/records.ts";
import type { EventSchema, Field, Presentation } from "../../../stream/schema.ts";
import { pathReader, SHORT_NAMES } from "../common/field-paths.ts";
import { formatClock, formatValue } from "../common/values.ts";

export interface Column {
  title: string;
  /** The column's width before any value has widened it. */
  width: number;
  /** The column may be cut down to this width. A column without it is shown whole or not at all. */
  minWidth?: number;
  alignRight: boolean;
  /** In a narrow terminal, the columns with the lowest rank are dropped first. */
  rank: number;
  text(event: EventRecord): string;
}

interface CommonColumn extends Partial<Omit<Column, "title">> {
  show: NonNullable<Presentation["show"]>;
  inPods?: boolean;
}

const ESSENTIAL = 100;
const GADGET_FIELD = 50;
const MINOR = 10;

/** The columns that every gadget has, in the order in which they are shown. */
const COMMON: Record<string, CommonColumn> = {
  time: { show: "always", width: 12, rank: 60, text: ({ time }) => formatClock(time) },
  node: {
    show: "always",
    inPods: true,
    minWidth: 8,
    rank: 30,
    text: ({ k8s, host }) => formatValue((k8s ?? host)?.node),
  },
  namespace: { show: "always", inPods: true, minWidth: 9, rank: 25 },
  pod: { show: "always", inPods: true, minWidth: 14, rank: ESSENTIAL },
  container: { show: "always", inPods: true, minWidth: 9, rank: 35 },
  owner: {
    show: "always",
    inPods: true,
    minWidth: 14,
    rank: 20,
    text: ({ k8s }) => formatValue(k8s?.owner && `${k8s.owner.kind}/${k8s.owner.name}`),
  },
  image: { show: "wide", inPods: true, minWidth: 12, rank: 1 },
  pid: { show: "always", width: 7, alignRight: true, rank: 10 },
  tid: { show: "wide", width: 7, alignRight: true, rank: 2 },
  uid: { show: "wide", width: 5, alignRight: true, rank: 2 },
  comm: { show: "always", width: 15, minWidth: 8, rank: 5 },
};

function commonColumn(name: string, path: string): Column {
  const read = pathReader(path);
  return {
    title: name.toUpperCase(),
    width: 0,
    alignRight: false,
    rank: 1,
    text: (event) => formatValue(read(event)),
    ...COMMON[name],
  };
}

function fieldColumn({ name, title, unit, width, essential, encoding }: Field, index: number): Column {
  const isText = ["chars", "string", "strings", "flags", "peer", "bytes"].includes(encoding.type);
  const labels =
    encoding.type === "enum" ? Object.values(encoding.labels).map((label) => String(label).length) : [];
  return {
    title: title ?? name.toUpperCase(),
    width: width ?? Math.min(12, Math.max(0, ...labels)),
    minWidth: isText ? Math.min(width ?? 12, 24) : undefined,
    alignRight: encoding.type === "integer" && !encoding.format,
    rank: essential ? ESSENTIAL : GADGET_FIELD - index / 100,
    text: ({ data }) => formatValue(data[name], unit),
  };
}

export function defaultColumns(schema: EventSchema, view: { wide: boolean; inPods: boolean }): Column[] {
  const shown = (show = "always"): boolean => show === "always" || (show === "wide" && view.wide);
  const common = Object.entries(COMMON).filter(
    ([, { show, inPods }]) => shown(show) && (view.inPods || !inPods),
  );
  return [
    ...common.map(([name]) => {
      const column = commonColumn(name, SHORT_NAMES[name] ?? name);
      // Outside a cluster only the process tells events apart, so its columns rank higher there.
      return view.inPods ? column : { ...column, rank: column.rank + GADGET_FIELD - MINOR / 2 };
    }),
    ...schema.fields
      .filter(({ show, encoding }) => shown(show) && (view.inPods || encoding.type !== "peer"))
      .map(fieldColumn),
  ];
}

/** Returns the columns that `--fields` names. The user asked for each of them, so none is ever dropped. */
export function chosenColumns(schema: EventSchema, paths: readonly string[]): Column[] {
  return paths.map((path) => {
    const field = schema.fields.find(({ name }) => `data.${name}` === path);
    const shortName = Object.keys(SHORT_NAMES).find((name) => SHORT_NAMES[name] === path);
    return { ...(field ? fieldColumn(field, 0) : commonColumn(shortName ?? path, path)), rank: ESSENTIAL };
  });
}

export function isEssential(column: Column): boolean {
  return column.rank === ESSENTIAL;
}

/** A minor column is dropped rather than have another column cut to make room for it. */
export function isMinor(column: Column): boolean {
  return column.rank <= MINOR;
}
