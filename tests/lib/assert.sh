# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Assertions.

fail() {
    echo "$*" >&2
    exit 1
}

# same EXPECTED ACTUAL
same() { [ "$1" = "$2" ] || fail "expected '$1', but got '$2'"; }

# contains TEXT PART
contains() { [[ $1 == *"$2"* ]] || fail "expected '$2' in: $1"; }

# refuses CAUSE COMMAND...: the command fails, and says why.
refuses() {
    local cause=$1 message
    shift
    if message=$("$@" 2>&1); then fail "$* succeeded"; fi
    contains "$message" "$cause"
}

# holds FILE FILTER: the jq filter is true of the file.
holds() { jq -e "$2" "$1" >/dev/null || fail "$2 is not true of $(jq -c . "$1" | cut -c-3000)"; }

# eventually COMMAND...
eventually() {
    # Sooner than the kernel panics over a hung task, so that the case can say what it saw.
    local deadline=$((SECONDS + 110))
    while [ $SECONDS -lt $deadline ]; do
        "$@" && return
        sleep 0.1
    done
    fail "gave up waiting for: $*"
}

# within PERCENT EXPECTED ACTUAL
within() {
    awk -v p="$1" -v e="$2" -v a="$3" 'BEGIN { exit !(a >= e * (1 - p / 100) && a <= e * (1 + p / 100)) }' ||
        fail "expected $2 within $1%, but got $3"
}

# note TEXT: a measurement that is shown even if the case passes.
note() { echo "note: $*"; }
