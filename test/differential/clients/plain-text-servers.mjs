// Servers to which a client sends plain text before its hello: an HTTP proxy, and SMTP.
import { createServer as createWebServer } from "node:http";
import { connect, createServer } from "node:net";

function join(client, port) {
  const server = connect(port, "127.0.0.1");
  for (const socket of [client, server]) socket.on("error", () => socket.destroy());
  client.pipe(server).pipe(client);
}

createWebServer()
  .on("connect", ({ url }, client) => {
    client.write("HTTP/1.1 200 OK\r\n\r\n");
    join(client, url.split(":")[1]);
  })
  .listen(3128, "127.0.0.1");

createServer((client) => {
  client.write("220 shop.example\r\n");
  client.once("data", () => {
    client.write("250-shop.example\r\n250 STARTTLS\r\n");
    client.once("data", () => {
      client.write("220 Go ahead\r\n");
      join(client, 8443);
    });
  });
}).listen(25, "127.0.0.1");
