#!/bin/bash
# dhcpcd, whose seccomp filter is made for glibc's allocator, gets a lease. Needs root. It runs in
# namespaces of its own, where the only link leads to a dnsmasq that is started here.
# shellcheck source=compat/suite.sh
source "$(dirname "$0")/../suite.sh"

PATH=$PATH:/usr/sbin
[[ ${1:-} == isolated ]] || exec unshare --net --mount --pid --fork --kill-child --mount-proc bash "$0" isolated
require_preload dhcpcd --version
mount -t tmpfs none /run
mount -t tmpfs none /var/lib/dhcpcd

ip link add client type veth peer name server
ip address add 192.0.2.1/24 dev server
ip link set server up
ip link set client up
dnsmasq --conf-file=/dev/null --port=0 --interface=server --bind-interfaces --no-ping --leasefile-ro \
  --dhcp-range=192.0.2.77,192.0.2.77

printf '%s\n' ipv4only noarp nodelay noipv4ll 'script /bin/true' >dhcpcd.conf
preloaded dhcpcd --nobackground --config "$PWD/dhcpcd.conf" client >server.log 2>&1 &
server=$!
wait_until grep -q 'client: leased' server.log
sleep 1
kill -0 "$server" || fail "dhcpcd ended: $(cat server.log)"
! grep -iE 'signal|unexpectedly|broken pipe' server.log >&2 || fail "a child of dhcpcd died"
grep -o 'leased [0-9.]*' server.log
