#!/bin/bash
# MariaDB with 8 clients that join, group and sort.
# shellcheck source=compat/suite.sh
source "$(dirname "$0")/../suite.sh"

PATH=$PATH:/usr/sbin
require_preload mariadbd --version
port=$(unused_port)
options=(--no-defaults --user="$(id -un)" --datadir="$PWD/data" --innodb-flush-log-at-trx-commit=0)
# Only this user can log in, and only on this socket. The port shows when the server is up.
login=(--no-defaults --socket="$PWD/socket" --user="$(id -un)")

preloaded mariadb-install-db "${options[@]}" --skip-test-db --auth-root-socket-user="$(id -un)" >&2
start_server "$port" mariadbd "${options[@]}" --socket="$PWD/socket" --pid-file="$PWD/pid" \
  --bind-address=127.0.0.1 --port="$port" --skip-name-resolve
wait_until mariadb-admin "${login[@]}" --silent ping >&2

preloaded mariadb "${login[@]}" <<'END'
create database shop;
use shop;
create table orders (id int primary key, customer int, amount int, note varchar(120), key (customer));
insert into orders select seq, seq * 7 % 1000, 0, repeat(md5(seq), 1 + seq % 3) from seq_1_to_20000;
END

# The updates add up to the same in any order, and nothing that is selected depends on them.
queries() {
  awk -v client="$1" 'BEGIN {
    for (step = 0; step < 1000; step++) {
      id = 1 + (step * 8 + client) * 37 % 19900
      range = "id between " id " and " id + 99
      print "select note from orders where id =", id ";"
      print "select distinct note from orders where", range, "order by note limit 3;"
      print "select customer % 10, count(*), max(note) from orders where", range, "group by 1;"
      print "select count(*) from orders a join orders b using (customer) where a.id =", id ";"
      print "update orders set amount = amount +", step, "where id =", id ";"
    }
  }'
}

run_clients() {
  local clients=() client
  for client in {0..7}; do
    queries "$client" | mariadb "${login[@]}" shop | cksum >"client$client" &
    clients+=($!)
  done
  for client in "${clients[@]}"; do wait "$client"; done
}

measure_server "$(cat pid)" run_clients
cat client?
total=$(mariadb "${login[@]}" --skip-column-names -e 'select sum(amount) from shop.orders')
stop_server mariadb-admin "${login[@]}" shutdown
echo "40000 queries with total $total"
