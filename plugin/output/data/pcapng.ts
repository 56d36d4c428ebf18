// `-o pcapng` writes the IP packet of each event for Wireshark. Each pod appears as a network interface. The format is
// defined in draft-ietf-opsawg-pcapng.
import type { EventRecord, TraceRecord } from "../../../stream/records.ts";
import {
  misfit,
  type RecordWriter,
  refuseTerminal,
  type Shape,
  sayNoticeOrLoss,
} from "../common/record-writer.ts";
import { meaningsIn, type TraceFacts } from "../common/trace-facts.ts";

const BLOCK = { section: 0x0a0d0d0a, interface: 1, packet: 6 };
const OPTION = { interfaceName: 2, timeResolution: 9, packetFlags: 2 };
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const LINK_TYPE_RAW_IP = 101;
const DIRECTIONS: Record<string, number> = { in: 1, out: 2 };

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value >>> 0, 4 * index);
  return bytes;
}

const padded = (bytes: Buffer): Buffer => Buffer.concat([bytes], (bytes.length + 3) & ~3);
const option = (code: number, value: Buffer): Buffer =>
  Buffer.concat([words(code | (value.length << 16)), padded(value)]);

/** Builds one block. The zero word after the parts is the marker that ends the block's options. */
function block(type: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat([...parts, words(0)]);
  return Buffer.concat([words(type, body.length + 12), body, words(body.length + 12)]);
}

export class PcapngWriter implements RecordWriter {
  readonly #interfaces = new Map<string, number>();
  readonly #facts: TraceFacts;
  #started = false;

  constructor(facts: TraceFacts) {
    this.#facts = facts;
    refuseTerminal("pcapng", "send it to a file, or pipe it to `tshark -r -`");
  }

  /** Also writes the file's header, so that a capture without packets is still a valid file. */
  accept(shape: Shape): void {
    if (!shape.fields.packet) throw misfit("pcapng", "a gadget with packets, such as capture-packets", shape);
    if (!this.#started) process.stdout.write(block(BLOCK.section, words(BYTE_ORDER_MAGIC, 1, -1, -1)));
    this.#started = true;
  }

  write(records: TraceRecord[]): void {
    const blocks: Buffer[] = [];
    for (const record of records) {
      if (record.type === "event") blocks.push(...this.#blocksOf(record));
      else sayNoticeOrLoss(record, this.#facts);
    }
    process.stdout.write(Buffer.concat(blocks));
  }

  *#blocksOf({ time, k8s, host, data }: EventRecord): Generator<Buffer> {
    const name = k8s ? `${k8s.namespace}/${k8s.podName}` : (host?.node ?? "local");
    if (!this.#interfaces.has(name)) {
      this.#interfaces.set(name, this.#interfaces.size);
      const options = [
        option(OPTION.interfaceName, Buffer.from(name)),
        option(OPTION.timeResolution, Buffer.of(9)),
      ];
      yield block(BLOCK.interface, words(LINK_TYPE_RAW_IP, 0), ...options);
    }
    const read = meaningsIn(data, this.#facts);
    const packet = Buffer.from(String(read("packet") ?? ""), "base64");
    const timeNs = BigInt(Date.parse(`${time.slice(0, 19)}Z`)) * 1_000_000n + BigInt(time.slice(20, 29));
    const length = Math.max(packet.length, Number(read("packet-length")) || 0);
    yield block(
      BLOCK.packet,
      words(
        this.#interfaces.get(name) ?? 0,
        Number(timeNs >> 32n),
        Number(timeNs & 0xffffffffn),
        packet.length,
        length,
      ),
      padded(packet),
      option(OPTION.packetFlags, words(DIRECTIONS[String(read("packet-direction"))] ?? 0)),
    );
  }
}
