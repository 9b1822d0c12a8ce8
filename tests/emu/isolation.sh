# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# mqFlashFQ's promise in the kernel. `scripts/measure isolation` runs all the busy cases.
# shellcheck disable=SC2016 # the commands that ssd-emu runs expand $DISK

test_a_database_keeps_its_due_beside_a_backup() {
    load_modules
    emu -d cached --set geometry.channels=2 -t 10 --no-data -- sh -c \
        'fairio bench $DISK backup -s mqflashfq --divide-depths 4 --ramp 1 --runtime 2 --output result.json'
    jq '.scenarios[0].runs[0]' result.json >run.json
    note "$(jq -r '"\(.worst_of_due) of due, sum \(.kept_sum)"' run.json)"
    holds run.json '.flows[0] | .cgroup == "database" and .kept >= 0.9 * .due'
    # The backup misses 90% in about one run in ten, when it is still paying off its first debt.
    holds run.json '.worst_of_due >= 0.7'
}
