# The command in CLIENT opens TLS connections to nginx. Port 8444 takes only a curve that no client offers at first, so
# it asks for a second hello. Port 8445 expects the PROXY header.
prepare() {
  cat >nginx.conf <<END
daemon off;
master_process off;
pid nginx.pid;
user root root;
events {}
http {
  log_format names '\$server_port \$ssl_server_name';
  access_log access.log names;
  ssl_certificate cert.pem;
  ssl_certificate_key key.pem;
  root site;
  $(for kind in client_body proxy fastcgi uwsgi scgi; do echo "${kind}_temp_path temporary;"; done)
  server { listen 8443 ssl fastopen=8; listen [::]:8443 ssl; }
  server { listen 8444 ssl; listen [::]:8444 ssl; ssl_protocols TLSv1.3; ssl_ecdh_curve secp521r1; }
  server { listen 8445 ssl proxy_protocol; }
}
END
}

work() {
  # This setting belongs to the script's own network. With it, Fast Open needs no cookie, so a hello travels in the SYN.
  echo $((0x207)) >/proc/sys/net/ipv4/tcp_fastopen
  serve env -u NGINX "$NGINX/sbin/nginx" -p "$PWD" -c nginx.conf -e stderr
  "$MODULES/.bin/node" "$here/clients/plain-text-servers.mjs" &
  trap "kill $server $!" EXIT
  for port in 8445 3128 25; do await_port $port; done
  $CLIENT 8443 8444 >client.log
}
