#!/bin/bash
# CPython's regression tests, case by case. None of these modules uses the network.
# shellcheck source=compat/suite.sh
source "$(dirname "$0")/../suite.sh"

python=/usr/bin/python3
modules=(
  list tuple dict set deque collections ordered_dict array heapq bisect itertools sort
  bytes unicode string textwrap codecs struct memoryview memoryio long
  json re pickle marshal zlib pyexpat gc
  thread threading threading_local queue fork1 subprocess ctypes mmap
)
export PYTHONMALLOC=malloc
require_preload "$python" -c pass

# A case that fails under glibc too is no news, so the exit status decides nothing; a crash
# shows as missing cases.
preloaded "$python" -m test -j 2 --timeout $((300 * patience)) --tempdir "$PWD" --junit-xml "$PWD/cases.xml" \
  "${modules[@]/#/test_}" >regrtest.log 2>&1 || true

sed 's/<testcase /\n&/g' cases.xml | awk -F '"' '/^<testcase / {
  print $2, /<(failure|error)/ ? "failed" : /<skipped/ ? "skipped" : "passed"
}' | sort | tee cases
count() { grep -c " $1\$" cases || true; }
(($(count passed) > 0)) || fail "no case ran: $(tail regrtest.log)"
echo "${#modules[@]} modules, $(count passed) cases passed, $(count skipped) skipped, $(count failed) failed"
