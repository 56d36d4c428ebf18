import { expect, it } from "vitest";
import { params, tracePython } from "../../test/support/local-tracing.ts";
import { OWN_TMPFS, RUN_TRANSFERS, TRANSFER_PROGRAMS } from "../../test/support/transfers.ts";

const DEEP = `${"d".repeat(200)}/${"e".repeat(100)}`;
const SCRIPT = `
import os
os.makedirs("${DEEP}")
big, copy, often = (os.open(name, os.O_RDWR | os.O_CREAT) for name in ["big", "copy", "${DEEP}/often"])
os.write(big, bytes(9_000_000))
os.sendfile(copy, big, 0, 8_000_000)
os.pread(big, 100, 8_999_990)
for _ in range(5000): os.write(often, b"12")
os.write(os.pipe()[1], b"no file")`;

const busiest = (...flags) =>
  tracePython("top-file", SCRIPT, { flags: [...params({ interval: "1h" }), ...flags] });

it("adds up what each file gave and took, largest first", async () => {
  const { summaries, folder } = await busiest("--top", "2");
  expect(summaries.map(({ data }) => data.rows)).toEqual([
    [
      {
        key: [null, null, "python3", `${folder}/big`],
        count: 3,
        sums: { readBytes: 8_000_010, writtenBytes: 9_000_000 },
      },
      {
        key: [null, null, "python3", `${folder}/copy`],
        count: 1,
        sums: { readBytes: 0, writtenBytes: 8_000_000 },
      },
    ],
  ]);
  expect(summaries[0].data.omittedRows).toBeGreaterThan(0);
});

it("sorts by calls, and keeps the end of a long path", async () => {
  const { summaries } = await busiest("--sort", "count");
  expect(summaries[0].data.rows[0]).toEqual({
    key: [null, null, "python3", `...${`${DEEP}/often`.slice(-196)}`],
    count: 5000,
    sums: { readBytes: 0, writtenBytes: 10_000 },
  });
});

it("counts the bytes of every kind of call, in 64-bit and 32-bit programs", async () => {
  const { summaries, folder } = await tracePython("top-file", RUN_TRANSFERS, {
    flags: [...params({ interval: "1h" }), "--top", "0"],
    wrapper: OWN_TMPFS,
  });
  const rows = summaries[0].data.rows.filter(({ key }) => TRANSFER_PROGRAMS.includes(key[2]));
  expect(Object.fromEntries(rows.map(({ key, sums }) => [key[3], sums]))).toEqual(
    Object.fromEntries(
      TRANSFER_PROGRAMS.flatMap((name) => [
        [`${folder}/${name}.a`, { readBytes: name === "transfers32" ? 25 : 24, writtenBytes: 13 }],
        [`${folder}/${name}.b`, { readBytes: 12, writtenBytes: 11 }],
      ]),
    ),
  );
});
