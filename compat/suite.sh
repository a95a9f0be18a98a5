# shellcheck shell=bash
# Sourced by every suite. PRELOAD names the allocator; the last line of stdout sums the suite up.
set -euo pipefail

# shellcheck disable=SC2034 # The suites use it.
compat=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# Guarding every block makes some suites twenty times slower.
patience=1
[[ ${RIFFLE_OPTIONS:-} != *profile=debug* ]] || patience=4
longest_run=$((900 * patience))
launcher=(timeout --kill-after=10 "$longest_run" env "LD_PRELOAD=$PRELOAD")

fail() {
  echo "$*" >&2
  exit 1
}

# Runs a command on the allocator under test.
preloaded() { "${launcher[@]}" "$@"; }

# Asks the loader where a brief run of the command really takes malloc from.
require_preload() {
  command -v "$1" >/dev/null || fail "$1 is not installed; see compat/run --help"
  preloaded LD_DEBUG=bindings "$@" >/dev/null 2>bindings || true
  grep -q "${PRELOAD##*/} \[0\]: normal symbol .malloc'" bindings || fail "$1 does not take malloc from $PRELOAD"
}

is_listening() { grep -qsE "^ *[0-9]+: [0-9A-F]+:$(printf %04X "$1") [0-9A-F:]+ 0A " /proc/net/tcp{,6}; }

# Below the ports that the kernel gives to clients.
unused_port() {
  local port=$((20000 + RANDOM % 10000))
  while is_listening "$port"; do port=$((port + 1)); done
  echo "$port"
}

# start_server PORT COMMAND...: the server is stopped when the suite ends, however that happens.
start_server() {
  local port=$1
  shift
  "${launcher[@]}" "$@" >server.log 2>&1 &
  server=$!
  trap 'kill "$server" 2>/dev/null && wait "$server"' EXIT
  wait_until is_listening "$port"
}

wait_until() {
  for _ in {1..1200}; do
    kill -0 "$server" || fail "the server ended: $(cat server.log)"
    "$@" && return
    sleep 0.1
  done
  fail "the server did not become ready"
}

cpu_ticks() { awk '{ print $14 + $15 }' "/proc/$1/stat"; }

# measure_server PID COMMAND...: notes the server's CPU time while the command runs, and its peak memory.
measure_server() {
  local pid=$1 before
  shift
  before=$(cpu_ticks "$pid")
  "$@"
  awk -v ms=$((($(cpu_ticks "$pid") - before) * 1000 / $(getconf CLK_TCK))) '$1 == "VmHWM:" {
    printf "the server took %d ms of CPU time, and %.1f MiB at its peak\n", ms, $2 / 1024
  }' "/proc/$pid/status" >cost
}

# stop_server COMMAND...: asks the server to stop, and requires a clean exit.
stop_server() {
  "$@" >&2
  wait "$server" || fail "the server ended with status $?: $(tail server.log)"
  trap - EXIT
}
