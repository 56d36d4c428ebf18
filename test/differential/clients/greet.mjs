// Opens TLS connections to each port: a new session, a resumed one, and one that a PROXY header precedes.
import { once } from "node:events";
import { connect as connectPlainly } from "node:net";
import { connect } from "node:tls";

const options = { host: "127.0.0.1", servername: "shop.example", rejectUnauthorized: false };
for (const port of process.argv.slice(2)) {
  const first = connect({ ...options, port });
  const [session] = await once(first, "session");
  first.destroy();
  const resumed = connect({ ...options, port, session });
  await once(resumed, "secureConnect");
  resumed.destroy();
}
const socket = connectPlainly(8445, "127.0.0.1");
socket.write("PROXY TCP4 127.0.0.1 127.0.0.1 1000 8445\r\n");
const proxied = connect({ ...options, socket });
await once(proxied, "secureConnect");
proxied.destroy();
