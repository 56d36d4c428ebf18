/** Reads DWARF-encoded values from a buffer, one after another. Reading past the end throws a RangeError. */
export class ByteCursor {
  readonly #bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  byte(): number {
    return this.#bytes.readUInt8(this.at++);
  }

  unsigned(size: 2 | 4): number {
    this.at += size;
    return this.#bytes.readUIntLE(this.at - size, size);
  }

  leb128(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }

  text(): string {
    const start = this.at;
    while (this.byte() !== 0 && this.at - start < 16);
    return this.#bytes.toString("latin1", start, this.at - 1);
  }

  /** A number in one of the DW_EH_PE encodings, before any base is added to it. */
  encoded(encoding: number): number {
    const format = encoding & 0x0f;
    if (format === 0x01) return this.leb128();
    if (format === 0x03 || format === 0x0b) return format === 0x03 ? this.unsigned(4) : this.unsigned(4) | 0;
    if (![0x00, 0x04, 0x0c].includes(format)) throw new RangeError("unknown pointer encoding");
    this.at += 8;
    return Number(this.#bytes.readBigInt64LE(this.at - 8));
  }
}
