# Caddy, a stripped Go program that listens with MPTCP: files, a proxied request, and HTTP/1.1 and HTTP/2 over TLS.
prepare() {
  cat >Caddyfile <<END
{
  admin off
  auto_https off
  persist_config off
  servers {
    protocols h1 h2
  }
}
(site) {
  log {
    output file access.log
  }
  root * site
  file_server
  handle_path /proxied/* {
    reverse_proxy 127.0.0.1:8080
  }
}
:8080 {
  import site
}
https://shop.example:8443 {
  tls cert.pem key.pem
  import site
}
END
}

work() {
  serve "$CADDY/bin/caddy" run
  await_port 8080
  await_port 8443
  browse http://127.0.0.1:8080
  browse https://shop.example:8443
  fetch --http1.1 https://shop.example:8443/large.txt
  fetch "http://[::1]:8080/proxied/index.html"
  hold 8080
  stop_server
}
