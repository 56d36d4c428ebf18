// An ELF file whose symbols are computed as they are read, so that it can be larger than any that a test could build.
const [CODE_START, TABLE_START] = [0x1000, 2 ** 32];
const SECTION_NAMES = "\0.text\0.symtab\0.strtab\0";

function headersOf(count, nameBytes) {
  const bytes = Buffer.alloc(CODE_START);
  const put = (at, ...numbers) => {
    for (const [index, number] of numbers.entries()) bytes.writeBigUInt64LE(BigInt(number), at + 8 * index);
  };
  bytes.write("\x7fELF\x02\x01", "latin1");
  bytes.writeUInt16LE(62, 18);
  put(32, 64, 128);
  for (const [at, value] of [
    [56, 1],
    [60, 5],
    [62, 4],
  ])
    bytes.writeUInt16LE(value, at);
  put(64, 1 + 5 * 2 ** 32, 0, 0, 0, TABLE_START);
  put(128 + 64, 1, 6, CODE_START, CODE_START, 4 * count);
  put(128 + 128, 7, 0, 0, TABLE_START, 24 * count, 3);
  put(128 + 192, 15, 0, 0, TABLE_START + 24 * count, nameBytes * count);
  put(128 + 256, 0, 0, 0, 1024, SECTION_NAMES.length);
  bytes.write(SECTION_NAMES, 1024);
  return bytes;
}

/** Function number n is named `f<n>_`, and takes four bytes. The first in the table is the last in the code. */
export function madeUpElf(count, nameBytes) {
  const [headers, namesStart] = [headersOf(count, nameBytes), TABLE_START + 24 * count];
  const addressOf = (n) => CODE_START + 4 * (count - 1 - n);
  const records = (at, length, size, write) => {
    const [first, skip] = [Math.floor(at / size), at % size];
    const bytes = Buffer.alloc(Math.ceil((skip + length) / size) * size);
    for (let n = 0; n * size < bytes.length; n++) write(bytes, n * size, first + n);
    return bytes.subarray(skip, skip + length);
  };
  const writeSymbol = (bytes, at, n) => {
    bytes.writeUInt32LE(n * nameBytes, at);
    bytes.writeUInt32LE(0x10012, at + 4);
    bytes.writeUInt32LE(addressOf(n), at + 8);
    bytes[at + 16] = 4;
  };
  const file = {
    addressOf,
    size: namesStart + nameBytes * count,
    largestRead: 0,
    async read(offset, length) {
      file.largestRead = Math.max(file.largestRead, length);
      if (offset < TABLE_START) return headers.subarray(offset, offset + length);
      if (offset < namesStart) return records(offset - TABLE_START, length, 24, writeSymbol);
      return records(offset - namesStart, length, nameBytes, (bytes, at, n) => bytes.write(`f${n}_`, at));
    },
  };
  return file;
}
