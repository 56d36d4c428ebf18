# PostgreSQL, which forks for each client: a UNIX socket, TCP, TLS after plain text, a checkpoint and a failed query.

# PostgreSQL refuses to run as root, but must reach the cache in root's home.
as_nobody=(setpriv --reuid nobody --regid nogroup --clear-groups --securebits +no_setuid_fixup
  --inh-caps +dac_read_search --ambient-caps +dac_read_search)

prepare() {
  install -d -o nobody data
  "${as_nobody[@]}" "$POSTGRESQL/bin/initdb" --no-sync --no-locale -A trust -U shop -D data >/dev/null
  install -o nobody -m 600 key.pem data/server.key
  install -o nobody cert.pem data/server.crt
}

query() { "$POSTGRESQL/bin/psql" --no-psqlrc "user=shop dbname=postgres gssencmode=disable $1" -c "$2" >>psql.log 2>&1; }

work() {
  serve "${as_nobody[@]}" "$POSTGRESQL/bin/postgres" -D data -k "$PWD/data" -h 127.0.0.1 -c ssl=on \
    -c log_connections=on -c log_disconnections=on -c log_statement=all -c "io_method=${IO_METHOD:-worker}"
  await_port 5432
  until grep -q 'ready to accept connections' server.log; do sleep 0.2; done
  query "host=$PWD/data" "CREATE TABLE orders AS SELECT n, md5(n::text) FROM generate_series(1, 5000) n"
  query "host=127.0.0.1 sslmode=disable" "SELECT * FROM orders"
  query "host=shop.example sslmode=verify-full sslrootcert=cert.pem" "SELECT count(*) FROM orders"
  query "host=127.0.0.1 sslmode=disable" "CHECKPOINT"
  query "host=127.0.0.1 sslmode=disable" "SELECT * FROM absent" || true
  hold 5432
  query "host=$PWD/data" "DROP TABLE orders"
  stop_server INT
}
