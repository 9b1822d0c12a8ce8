# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Linux's own controls beside mqflashfq, and the settings of theirs that are tried.

# The disk's own speeds, from that model.
IO_MAX=io.max=io.max:rbps=155000000:riops=16500:wbps=32000000:wiops=7800

# at_rate PERCENT: io.cost with no targets, at that part of the disk's speed.
at_rate() { echo "$IO_COST:min=$1:max=$1"; }

io_cost_settings() {
    local percent micros settings=()
    for percent in 25 50 75 100; do
        settings+=("rate-$percent=$(at_rate $percent)")
    done
    for micros in 1000 1500 2500 5000; do
        settings+=("target-$micros=$(with_target $micros)")
    done
    (IFS=, && echo "${settings[*]}")
}

# compare FOLDER SCENARIOS CONTROLS
compare() { bench_on_ssd "$REPO/target/$1" "$2 --baseline --ramp 2 --runtime 3 -s $3"; }

search_io_cost() { compare search 'scan backup commit' "$(io_cost_settings)"; }

compare_controls() {
    compare controls 'alone weights scan writer backup commit burst' \
        "${1:-none,bfq,$IO_MAX,rate-25=$(at_rate 25),target-1500=$TUNED_IO_COST,mqflashfq}"
}
