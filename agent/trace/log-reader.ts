import type { Cursor, Frame } from "../../stream/frames.ts";
import { type LostRecord, lost, type NoticeRecord, notice } from "../../stream/records.ts";
import type { StreamRequest } from "../../stream/request.ts";
import type { EventSchema } from "../../stream/schema.ts";
import { replayStart } from "./log-reader-start.ts";
import type { Entry, StoredBatch, TraceLog } from "./trace-log.ts";

/** The table of origins starts afresh at this size, so that a long stream does not grow. */
const MAX_ORIGINS = 4096;

export interface FrameSink {
  send(frame: Frame): void;
  /** Set this only if `send` is done with a batch's records when it returns. It saves a copy of them. */
  borrowsRecords?: boolean;
  /** While this gives true the reader sends nothing. It goes on when `pump` is called. */
  isFull(): boolean;
  /** The log dropped this many events before the reader got to them. */
  onEvicted?(count: number): void;
}

/** Sends a log to one reader at that reader's own pace, so a slow reader holds up nobody else. */
export class LogReader {
  readonly #log: TraceLog;
  readonly #sink: FrameSink;
  readonly #follow: boolean;
  readonly #replayEnd: number;
  readonly #stopListening: () => void;
  readonly #sentOrigins = new Set<number>();
  #sentSchema: EventSchema | undefined;
  #cursor: Cursor;
  #state: "replaying" | "live" | "closed" = "replaying";

  constructor(log: TraceLog, request: StreamRequest, sink: FrameSink) {
    this.#log = log;
    this.#sink = sink;
    this.#follow = request.follow;
    this.#replayEnd = log.end.sequence;
    this.#cursor = this.#startingPoint(request);
    this.#stopListening = log.appended.listen(() => this.pump());
    this.pump();
  }

  pump(): void {
    while (this.#state !== "closed" && !this.#sink.isFull()) {
      if (this.#state === "replaying" && this.#cursor.sequence >= this.#replayEnd) this.#finishReplay();
      else if (this.#cursor.sequence < this.#log.oldest.sequence) this.#skipEvicted();
      else {
        const entry = this.#log.entry(this.#cursor.sequence);
        if (!entry) return;
        this.#sendEntry(entry);
      }
    }
  }

  close(): void {
    this.#state = "closed";
    this.#stopListening();
  }

  #startingPoint({ cursors, ...wanted }: StreamRequest): Cursor {
    const log = this.#log;
    const resumed = Object.hasOwn(cursors, log.node) ? cursors[log.node] : undefined;
    if (resumed?.epoch === log.end.epoch && resumed.sequence <= log.end.sequence) return resumed;
    if (resumed) {
      const message = `the agent on node ${log.node} restarted; events from while it was down were not recorded`;
      this.#sendRecord(notice(log.gadget, log.origin, "Gap", message));
    }
    const start = replayStart(log, resumed ? {} : wanted);
    this.#repeatStanding(0, start.sequence);
    return start;
  }

  #repeatStanding(fromSequence: number, toSequence: number): void {
    for (const { sequence, record } of this.#log.standing.values()) {
      if (sequence >= fromSequence && sequence < toSequence) this.#sendRecord(record);
    }
  }

  #finishReplay(): void {
    this.#state = "live";
    this.#sink.send({ kind: "live" });
    if (this.#follow) return;
    this.close();
    this.#sink.send({ kind: "end", reason: "replayed" });
  }

  #skipEvicted(): void {
    const { oldest, gadget, origin } = this.#log;
    const count = oldest.weight - this.#cursor.weight;
    this.#repeatStanding(this.#cursor.sequence, oldest.sequence);
    this.#cursor = oldest;
    this.#sink.onEvicted?.(count);
    if (count > 0) this.#sendRecord(lost(gadget, origin, { count, where: "agent" }), oldest);
  }

  #sendEntry({ content, next }: Entry): void {
    this.#cursor = next;
    if (content.kind === "batch") this.#sendBatch(content, next);
    else this.#sink.send({ ...content, node: this.#log.node, next });
  }

  #sendRecord(record: LostRecord | NoticeRecord, next?: Cursor): void {
    this.#sink.send({ kind: "record", node: this.#log.node, next, record });
  }

  #sendBatch({ schema, origins, clockOffsetNs, records: stored }: StoredBatch, next: Cursor): void {
    const { node } = this.#log;
    if (schema !== this.#sentSchema || this.#sentOrigins.size > MAX_ORIGINS) {
      this.#sink.send({ kind: "schema", node, schema });
      this.#sentSchema = schema;
      this.#sentOrigins.clear();
    }
    for (const [id, origin] of origins) {
      if (!this.#sentOrigins.has(id)) this.#sink.send({ kind: "origin", node, id, origin });
      this.#sentOrigins.add(id);
    }
    const records = this.#sink.borrowsRecords ? stored.peek() : stored.read();
    this.#sink.send({ kind: "batch", node, next, clockOffsetNs: String(clockOffsetNs), records });
  }
}
