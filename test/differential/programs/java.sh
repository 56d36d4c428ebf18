# The JDK's own web server, whose sockets are IPv6 with IPv4 addresses mapped into them.
work() {
  serve "$JDK/bin/jwebserver" -J-XX:-UsePerfData --bind-address 127.0.0.1 --port 8080 --directory "$PWD/site"
  await_port 8080
  browse http://127.0.0.1:8080
  hold 8080
  stop_server
}
