# Redis, which has threads and forks to save: a log that is flushed for each write, a snapshot, TLS and a killed client.
cli() { "$REDIS/bin/redis-cli" "$@" >>cli.log; }

work() {
  serve "$REDIS/bin/redis-server" --bind 127.0.0.1 ::1 --appendonly yes --appendfsync always --loglevel verbose \
    --tls-port 6380 --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no
  await_port 6380
  until grep -q 'Ready to accept connections tls' server.log; do sleep 0.2; done
  cli -r 20 INCR orders
  cli -x SET large <site/large.txt
  cli -h ::1 GET large
  cli --tls --cacert cert.pem --sni shop.example -p 6380 GET orders
  cli BGSAVE
  until grep -q 'Background saving terminated' server.log; do sleep 0.2; done
  hold 6379
  cli CLIENT KILL TYPE normal SKIPME no
  stop_server
}
