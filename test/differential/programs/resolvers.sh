# The command in CLIENT looks up names under several settings of resolv.conf. Its servers are these:
#   127.0.0.2, ::1  dnsmasq, which answers, and forwards far.example to the next
#   127.0.0.5       another dnsmasq, which refuses every other name
#   127.0.0.3       a socket that never answers
#   127.0.0.4       a closed port
label=$(printf 'x%.0s' {1..63})
longest=$label.$label.$label.${label:10}.example

prepare() {
  cat >near.conf <<END
listen-address=127.0.0.2,::1
local=/example/
server=/far.example/127.0.0.5
host-record=orders.example,127.0.0.9,::1
host-record=$longest,127.0.0.9
cname=edge.example,orders.example
cname=www.example,edge.example
srv-host=_http._tcp.example,orders.example,80
END
  printf 'host-record=large.example,127.0.1.%d\n' {1..100} >>near.conf
  printf 'listen-address=127.0.0.5\nhost-record=stock.far.example,127.0.0.9,::1\n' >far.conf
  echo 'hosts: dns' >nsswitch.conf
  touch resolv.conf
}

start_dnsmasq() {
  dnsmasq --keep-in-foreground --conf-file="$1.conf" --bind-interfaces --no-resolv --no-hosts --pid-file= \
    --user=root --log-queries --log-facility=- 2>"$1.log" &
  servers+=($!)
  until grep -qs started "$1.log"; do kill -0 $! && sleep 0.1 || exit; done
}

# Usage: look_up SERVERS OPTIONS NAME...
look_up() {
  printf 'nameserver %s\n' $1 >resolv.conf
  printf 'search svc.example example\noptions timeout:1 attempts:2 %s\n' "$2" >>resolv.conf
  $CLIENT "${@:3}" >>client.log
}

work() {
  for name in resolv.conf nsswitch.conf; do mount --no-mtab --bind $name /etc/$name; done
  ip address add 127.0.0.2/8 dev lo
  ip address add 127.0.0.5/8 dev lo
  servers=()
  trap 'kill "${servers[@]}"' EXIT
  start_dnsmasq near
  start_dnsmasq far
  python3 -c 'from socket import *; import signal
silent = socket(type=SOCK_DGRAM); silent.bind(("127.0.0.3", 53)); open("silent", "w"); signal.pause()' &
  servers+=($!)
  until [[ -e silent ]]; do kill -0 $! && sleep 0.1 || exit; done

  names=(orders WwW.Example absent.example large.example stock.far.example _http._tcp.example "$longest")
  look_up 127.0.0.2 '' "${names[@]}"
  look_up ::1 'edns0 use-vc' "${names[@]}"
  look_up '127.0.0.4 127.0.0.5 127.0.0.2' edns0 orders.example.
  look_up '127.0.0.3 127.0.0.2' '' orders.example.
}
