# curl against OpenSSL's test server: a download, a local file, a refused port, no route and an untrusted certificate.
work() {
  serve openssl s_server -accept 127.0.0.1:8443 -cert cert.pem -key key.pem -WWW
  await_port 8443
  fetch --output download.txt https://shop.example:8443/site/large.txt
  fetch --tls-max 1.2 https://shop.example:8443/site/index.html
  fetch "file://$PWD/site/index.html"
  fetch http://127.0.0.1:9/ || (($? == 7))
  # This network has only loopback, so the kernel finds no route and sends nothing.
  fetch http://192.0.2.1/ || (($? == 7))
  fetch https://localhost:8443/ || (($? == 60))
  hold 8443
  stop_server
}
