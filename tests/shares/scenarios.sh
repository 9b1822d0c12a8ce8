# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The built-in scenarios against their bars, on a parallel or a deep disk.

is_deep() { [[ $DISK == nvme* ]]; }

# bench SCENARIO SCHEDULERS [SECONDS]: leaves the runs in runs.json, and shows them.
bench() {
    local ramp=1 runtime=2
    ! is_deep || ramp=4 runtime=8
    load_modules
    fairio bench "$DISK" "$1" -s "$2" --ramp $ramp --runtime "${3:-$runtime}" --json >result.json
    jq '.scenarios[0].runs' result.json >runs.json
    jq -r --arg scenario "$1" 'def percent: . * 1000 | round / 10;
        .[] | "note: \($scenario) \(.scheduler): \(.iops | round) IOPS, error \(.share_error | percent)%"
        + ([.flows[] | "; \(.share | percent)% at \(.latency_us.mean | round) us"] | add)' runs.json
}

test_mqflashfq_weights() {
    bench weights none,mqflashfq
    holds runs.json '.[1].share_error <= 0.03 and .[1].iops >= 0.95 * .[0].iops'
}

test_mqflashfq_hog() {
    bench hog none,mqflashfq
    holds runs.json '.[1].share_error <= 0.03 and .[1].iops >= 0.95 * .[0].iops'
}

test_mqflashfq_light() {
    bench light none,mqflashfq
    holds runs.json '.[1].iops >= 0.95 * .[0].iops'
    if is_deep; then
        holds runs.json '.[1].flows[1].share >= 0.75'
    else
        # No request of this disk takes less than 2 ms.
        holds runs.json '.[1].flows[1].latency_us.mean <= 1.25 * 2000'
    fi
}

# In 2 s, one queue's worth of requests at either end is 6% of what the smallest share gets.
test_mqflashfq_nested() {
    bench nested mqflashfq 10
    holds runs.json '.[0].share_error <= 0.03'
}

test_a_lone_flow_loses_nothing() {
    bench alone "none,${SCHEDULERS// /,}"
    # shellcheck disable=SC2016 # a variable of jq's
    holds runs.json '.[0].iops as $none | all(.iops >= 0.98 * $none) and .[1].iops >= 0.99 * $none'
}

# turns SCENARIO: a slow disk needs longer, to see enough turns.
turns() {
    if is_deep; then bench "$1" bfq,hbfq,acfq 60; else bench "$1" bfq,hbfq,acfq; fi
    # shellcheck disable=SC2016 # a variable of jq's
    holds runs.json '.[0].iops as $bfq | .[1:] | all(.share_error <= 0.05 and .iops >= 0.95 * $bfq)'
}

test_turns_weights() { turns weights; }

test_turns_hog() { turns hog; }

test_bytes_follow_weights_whatever_the_size() {
    local by_cost=mqflashfq:isolate=0,hbfq,acfq
    if is_deep; then bench sizes $by_cost 30; else bench sizes $by_cost 4; fi
    holds runs.json 'all(.share_error <= 0.05)'
}

test_the_idle_class_yields_the_disk_from_the_start() {
    load_modules
    make_cgroup db
    make_cgroup backup
    use "$DISK" mqflashfq
    fio --filename="/dev/$DISK" --direct=1 --ioengine=libaio --rw=randread --iodepth=32 --norandommap \
        --time_based --runtime=2 --cgroup_nodelete=1 --output-format=json --output=report \
        --name=db --cgroup=db --name=backup --cgroup=backup --prioclass=3
    note "$(jq -r '[.jobs[] | "\(.jobname) \(.read.total_ios)"] | join(", ")' report)"
    # The disk does 8,000 requests a second.
    holds report '[.jobs[].read.total_ios] | .[0] >= 0.9 * 16000 and .[1] > 0'
}
