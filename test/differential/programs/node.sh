# Vite's preview server on Node, which reads files in a pool of threads and carries its own OpenSSL.
prepare() {
  cat >vite.config.mjs <<END
import { readFileSync } from "node:fs";
const https = { key: readFileSync("key.pem"), cert: readFileSync("cert.pem") };
export default { appType: "mpa", build: { outDir: "site" }, preview: { https, host: "127.0.0.1", port: 8443, allowedHosts: true } };
END
}

work() {
  serve "$MODULES/.bin/node" "$MODULES/vite/bin/vite.js" preview --configLoader native
  await_port 8443
  browse https://shop.example:8443
  fetch --http1.1 https://shop.example:8443/large.txt
  hold 8443
  stop_server
}
