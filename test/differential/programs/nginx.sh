# nginx with two workers: sendfile, a proxied request, an upload, a dead upstream, TLS, IPv6 and a reload.
prepare() {
  mkdir -m 777 temp uploads
  cat >nginx.conf <<END
daemon off; worker_processes 2; pid nginx.pid; error_log stderr notice; user nobody nogroup;
events {}
http {
  log_format json escape=json '{"pid":\$pid,"request":"\$request","status":\$status,"received":\$request_length,'
    '"sent":\$bytes_sent,"clientPort":\$remote_port,"serverName":"\$ssl_server_name"}';
  access_log access.log json;
  sendfile on;
  $(for kind in client_body proxy fastcgi scgi uwsgi; do echo "${kind}_temp_path temp;"; done)
  server {
    listen 127.0.0.1:8080; listen [::1]:8080; listen 127.0.0.1:8443 ssl;
    ssl_certificate cert.pem; ssl_certificate_key key.pem;
    root site;
    location /proxied/ { proxy_pass http://127.0.0.1:8080/; }
    location /dead/ { proxy_pass http://127.0.0.1:9/; }
  }
}
END
}

work() {
  serve "$NGINX/sbin/nginx" -p "$PWD" -c nginx.conf -e stderr
  await_port 8443
  browse http://127.0.0.1:8080
  browse https://shop.example:8443
  fetch "http://[::1]:8080/index.html"
  fetch http://127.0.0.1:8080/proxied/large.txt
  fetch --data-binary @site/large.txt http://127.0.0.1:8080/dead/
  hold 8080
  kill -HUP "$server"
  until (($(grep -c 'exited with code' server.log) == 2)); do sleep 0.2; done
  fetch http://127.0.0.1:8080/index.html
  stop_server QUIT
}
