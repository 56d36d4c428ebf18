import { TraceError } from "../base/error.ts";
import { forEachRecord, ORIGIN_OFFSET, PREFIX_BYTES } from "./batch.ts";
import { type EventDecoder, eventDecoder, type PeerNamer } from "./event-decoder.ts";
import type { Frame } from "./frames.ts";
import type { Origin, TraceRecord } from "./records.ts";
import type { Value } from "./schema.ts";
import type { NodeSummary, SummaryPart } from "./summaries.ts";

interface NodeState {
  decode: EventDecoder;
  origins: Map<number, Origin>;
}

/** Turns the frames of any number of nodes into records. */
export class RecordReader {
  readonly #nodes = new Map<string, NodeState>();
  #peers = new Map<string, string>();
  readonly #namePeer: PeerNamer = (address) => this.#peers.get(address) ?? null;

  /** Puts names in place of the peers' addresses in a summary's keys. */
  withPeerNames(summary: NodeSummary): NodeSummary {
    const parts = summary.parts.map((part): SummaryPart => {
      const columns = summary.view.series[part.series]?.table?.peers ?? [];
      if (columns.length === 0) return part;
      const name = (value: Value, column: number): Value =>
        columns.includes(column) ? this.#namePeer(String(value)) : value;
      return { ...part, rows: part.rows.map(([key, ...rest]) => [key.map(name), ...rest]) };
    });
    return { ...summary, parts };
  }

  read(frame: Frame): TraceRecord[] {
    switch (frame.kind) {
      case "schema":
        this.#nodes.set(frame.node, {
          decode: eventDecoder(frame.schema, this.#namePeer),
          origins: new Map(),
        });
        return [];
      case "origin":
        this.#stateOf(frame.node).origins.set(frame.id, frame.origin);
        return [];
      case "peers":
        this.#peers = new Map(Object.entries(frame.names));
        return [];
      case "batch":
        return this.#readBatch(frame);
      case "record":
        return [frame.record];
      default:
        return [];
    }
  }

  #stateOf(node: string): NodeState {
    const state = this.#nodes.get(node);
    if (!state) throw new TraceError("malformed", `node ${node} sent events before their schema`);
    return state;
  }

  #readBatch({
    node,
    records: bytes,
    clockOffsetNs: offset,
  }: Extract<Frame, { kind: "batch" }>): TraceRecord[] {
    const { decode, origins } = this.#stateOf(node);
    const clockOffsetNs = BigInt(offset);
    const events: TraceRecord[] = [];
    forEachRecord(bytes, (slot, length) => {
      const origin = origins.get(bytes.readUInt32LE(slot + ORIGIN_OFFSET));
      if (!origin) throw new TraceError("malformed", `node ${node} sent an event before its container`);
      events.push(decode({ bytes, start: slot + PREFIX_BYTES, length, origin, clockOffsetNs }));
    });
    return events;
  }
}
