# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What only the debug kernel can inject.

# inject DISK KIND PERCENT TIMES
inject() {
    local config=$NULLB/test_$1/$2_inject
    echo 0 >"$config/verbose"
    echo "$4" >"$config/times"
    echo "$3" >"$config/probability"
}

test_requeues() {
    load_modules
    make_disk flaky memory_backed=1 submit_queues=2
    inject flaky requeue 20 -1
    start_load test_flaky
    under_each test_flaky goes_on test_flaky 500
    stop_load
}

# null_blk fails a request that times out.
test_timeouts() {
    local scheduler
    load_modules
    make_disk flaky memory_backed=1 submit_queues=2
    echo 1000 >/sys/block/test_flaky/queue/io_timeout
    for scheduler in $SCHEDULERS; do
        use test_flaky "$scheduler"
        inject flaky timeout 100 1
        refuses 'timed out' dd if=/dev/test_flaky of=/dev/null bs=4k count=1 iflag=direct
        verify /dev/test_flaky
    done
}

# with_nth_failing N COMMAND...: COMMAND is a shell function, so that it runs in this very task.
# Returns whether there was an Nth allocation.
with_nth_failing() {
    local left
    # Opening the file allocates too, so that is done first.
    # shellcheck disable=SC2094 # it is a counter, not a file that is rewritten
    {
        echo "$1" >&7
        "${@:2}" || true
        read -r -u 8 left
        echo 0 >&7
    } 7>/proc/self/fail-nth 8</proc/self/fail-nth
    [ "$left" = 0 ]
}

# fail_each PREPARE ACTION CHECK: fails the first allocation of ACTION, then the second, and so on.
fail_each() {
    local nth=1 fault
    for fault in failslab fail_page_alloc; do
        echo 0 >/sys/kernel/debug/$fault/verbose
        echo N >/sys/kernel/debug/$fault/ignore-gfp-wait
    done
    while "$1" && with_nth_failing $nth "$2"; do
        "$3"
        nth=$((nth + 1))
    done
    note "$2: $((nth - 1)) allocations"
    [ $nth -gt 1 ]
}

reads() { in_cgroup "${1:-db}" dd if=/dev/test_small of=/dev/null bs=4k count=1 iflag=direct status=none; }

detach() { use test_small none; }

attach() { echo "$scheduler" >/sys/block/test_small/queue/scheduler; }

set_weight() { echo "$device 7" >"$CGROUP/db/io.fair.weight"; }

clear_weight() { echo "$device default" >"$CGROUP/db/io.fair.weight"; }

test_every_allocation_of_a_switch_or_a_weight_fails_once() {
    local scheduler device
    load_modules
    make_disk small hw_queue_depth=2
    make_cgroup db
    reads
    device=$(</sys/block/test_small/dev)
    for scheduler in $SCHEDULERS; do
        fail_each detach attach reads
    done
    fail_each clear_weight set_weight reads
}

# fail_within ADDRESS SIZE COMMAND...: while COMMAND runs, an allocation fails if that code is
# among its callers.
fail_within() {
    local start=$1 size=$2 slab=/sys/kernel/debug/failslab
    echo "$start" >$slab/require-start
    printf '0x%x\n' $((start + size)) >$slab/require-end
    echo N >$slab/ignore-gfp-wait
    echo 0 >$slab/verbose
    echo -1 >$slab/times
    echo 100 >$slab/probability
    "${@:3}"
    echo 0 >$slab/probability
    echo 0 >$slab/require-start
    echo 0xffffffffffffffff >$slab/require-end
}

test_a_cgroup_that_gets_no_memory_is_served_as_its_parent() {
    local scheduler start size
    load_modules
    read -r _ size _ _ _ start _ < <(grep '^fairio ' /proc/modules)
    make_disk small
    for scheduler in $SCHEDULERS; do
        use test_small "$scheduler"
        make_cgroup "$scheduler"
        make_cgroup "$scheduler/child"
        reads "$scheduler/child"
        make_cgroup "$scheduler/starved"
        fail_within "$start" "$size" reads "$scheduler/starved"
        same '1,' "$(stat_of "$scheduler" test_small requests),$(stat_of "$scheduler/starved" test_small requests)"
    done
}

# Only the blkcg core allocates for us while we load, once for each cgroup.
test_every_allocation_of_loading_fails_once() {
    local nth address slab=/sys/kernel/debug/failslab
    load_modules
    unload_modules
    make_cgroup a
    make_cgroup b
    address=0x$(awk '$3 == "blkcg_policy_register" { print $1 }' /proc/kallsyms)
    for nth in 1 2 3; do
        # They take 64 bytes each, and the fault lets this many bytes pass first.
        echo $((nth * 64 - 32)) >$slab/space
        fail_within "$address" 2048 refuses 'Cannot allocate memory' insmod /modules/fairio.ko
        [ ! -e "$CGROUP/a/io.fair.weight" ]
    done
    load_modules
}

test_a_full_policy_table_gets_a_clear_message() {
    load_modules
    unload_modules
    insmod /modules/slot_hog.ko
    refuses 'No space left' insmod /modules/fairio.ko
    contains "$(dmesg)" 'fairio: no blkcg policy slot is free'
    rmmod slot_hog
    load_modules
}
