#!/bin/bash
# Python's threaded HTTP server, with 8 clients that post JSON.
# shellcheck source=compat/suite.sh
source "$(dirname "$0")/../suite.sh"

python=/usr/bin/python3
require_preload $python --version
port=$(unused_port)

# Without PYTHONMALLOC, small objects would come from Python's own heap.
start_server "$port" PYTHONMALLOC=malloc PYTHONHASHSEED=0 $python "$compat/programs/http_server.py" "$port"
measure_server "$(cat pid)" $python "$compat/programs/http_clients.py" "$port"
stop_server kill "$(cat pid)"
