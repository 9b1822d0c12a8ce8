# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Linux's own controls beside mqflashfq, and the settings of theirs that are tried.

IO_COST=io.cost:${COST_MODEL// /:}
# The disk's own speeds, from that model.
IO_MAX=io.max=io.max:rbps=155000000:riops=16500:wbps=32000000:wiops=7800

# A read takes 0.7 ms alone. These are io.cost with no targets at a part of the disk's speed, and with targets.
io_cost_settings() {
    local percent micros settings=()
    for percent in 25 50 75 100; do
        settings+=("rate-$percent=$IO_COST:min=$percent:max=$percent")
    done
    for micros in 1000 1500 2500 5000; do
        settings+=("target-$micros=$IO_COST:rpct=90:rlat=$micros:wpct=90:wlat=$((micros * 8)):min=10:max=100")
    done
    (IFS=, && echo "${settings[*]}")
}

# compare FOLDER SCENARIOS CONTROLS
compare() { bench_on_ssd "$REPO/target/$1" "$2 --baseline --ramp 2 --runtime 3 -s $3"; }

search_io_cost() { compare search 'scan backup commit' "$(io_cost_settings)"; }

compare_controls() {
    compare controls 'alone weights scan writer backup commit burst' \
        "${1:-none,bfq,$IO_MAX,tuned-io.cost=$TUNED_IO_COST,mqflashfq}"
}
