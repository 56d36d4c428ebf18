// Captures the packets of a program's private network, and has tshark decode them.
import { readFileSync } from "node:fs";
import { eventually, start, succeed } from "../../support/programs.ts";

const LAST_PACKET = "the capture ends here";

/** `enter` is the command that runs another in that network. Gives a function that ends the capture. */
export async function startCapture(enter, file) {
  const capture = start([...enter, "sh", "-c", 'exec dumpcap -q -B 64 -i lo -w - >"$0"', file]);
  await capture.until(/^File: /m);
  return async () => {
    // The kernel hands packets over in batches, so a stop would lose the last unless we wait for one of our own.
    await succeed([...enter, "bash", "-c", `echo ${LAST_PACKET} >/dev/udp/127.0.0.99/9`]);
    await eventually(() => {
      if (!readFileSync(file).includes(LAST_PACKET)) throw new Error("dumpcap lacks the last packet");
    });
    await capture.stop();
    if (!/dropped on interface .*: \d+\/0 /.test(capture.stderr))
      throw new Error(`dumpcap dropped packets: ${capture.stderr}`);
  };
}

/** These fields of each packet that passes tshark's display filter. A field that a packet lacks is "". */
export async function decodePackets(file, filter, fields, flags = []) {
  const wanted = `(${filter}) && !(ip.addr == 127.0.0.99)`;
  const columns = fields.flatMap((field) => ["-e", field]);
  const { lines } = await succeed([
    "tshark",
    "-n",
    "-r",
    file,
    "-Y",
    wanted,
    "-T",
    "fields",
    ...columns,
    ...flags,
  ]);
  return lines.map((line) =>
    Object.fromEntries(line.split("\t").map((value, index) => [fields[index], value])),
  );
}
