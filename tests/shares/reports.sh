# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What people who share disks run into.

# start_readers JOB_OPTION...: each --name starts a job.
start_readers() {
    fio --filename="/dev/$DISK" --direct=1 --ioengine=libaio --rw=randread --iodepth=32 --norandommap \
        --time_based --runtime=1h --cgroup_nodelete=1 --output=report "$@" &
}

is_reading() { [ "$(stat_of "$1" "$DISK" requests)" -gt 0 ]; } 2>/dev/null

# ratio SECONDS CGROUP CGROUP: what the first is served ÷ what the second is, children included.
ratio() {
    local first second
    first=$(read_bytes "$2") second=$(read_bytes "$3")
    sleep "$1"
    awk -v a=$(($(read_bytes "$2") - first)) -v b=$(($(read_bytes "$3") - second)) 'BEGIN { print a / b }'
}

read_bytes() {
    find "$CGROUP/$1" -name io.fair.stat -exec cat {} + |
        awk -F '[ =]' '{ sum += $5 } END { printf "%.0f\n", sum }'
}

test_a_new_weight_applies_while_io_runs() {
    local scheduler
    load_modules
    make_cgroup a 300
    make_cgroup b
    start_readers --name=a --cgroup=a --name=b --cgroup=b
    for scheduler in $WEIGHTED; do
        use "$DISK" "$scheduler"
        eventually is_reading b
        # For mqflashfq to learn the price.
        sleep 1
        echo "$(<"/sys/block/$DISK/dev") 25" >"$CGROUP/a/io.fair.weight"
        sleep 0.3
        within 10 0.25 "$(ratio 1 a b)"
        echo "$(<"/sys/block/$DISK/dev") default" >"$CGROUP/a/io.fair.weight"
        sleep 0.3
        within 10 3 "$(ratio 1 a b)"
    done
}

# It first gives tenants a turn alone to learn their prices, and may take 3 s for that.
turn_the_promise_on() {
    echo 1 >"/sys/block/$DISK/queue/iosched/isolate"
    sleep 3
}

test_fifty_children_get_their_parents_share() {
    local child by_cost promised jobs=()
    load_modules
    use "$DISK" mqflashfq isolate=0
    make_cgroup services
    make_cgroup pods
    for child in {1..50}; do
        make_cgroup "pods/$child" 10000
        jobs+=(--name=pod --cgroup="pods/$child" --iodepth=8)
    done
    start_readers --name=services --cgroup=services "${jobs[@]}"
    eventually is_reading pods/50
    sleep 0.5
    # One batch of each child is 2.5% of what they get in a second.
    by_cost=$(ratio 2 services pods)
    turn_the_promise_on
    promised=$(ratio 1 services pods)
    note "by cost $by_cost, with the promise $promised"
    within 5 1 "$by_cost"
    within 5 1 "$promised"
}

# Each dd has one request at a time, so the disk must be one that this saturates. It would stand idle
# while the heavier dd prepares its next write, and by default mqflashfq gives that time away.
test_two_dds_diverge() {
    load_modules
    modprobe bfq
    make_disk serial size=100000 irqmode=2 completion_nsec=2000000 hw_queue_depth=1 shared_tag_bitmap=1 \
        max_sectors=2048
    DISK=test_serial
    use $DISK mqflashfq
    for weight in 100 1000; do
        make_cgroup dd$weight $weight
        in_cgroup dd$weight dd if=/dev/zero of=/dev/$DISK bs=1M oflag=direct &
    done
    sleep 3
    ratio 1 dd1000 dd100 | tee ratio
    awk '{ exit !($1 > 1.5) }' ratio
    use $DISK mqflashfq isolate=0 fixed_depth=1
    sleep 1
    within 10 10 "$(ratio 2 dd1000 dd100)"
}

test_a_flow_can_be_a_cpu() {
    load_modules
    make_cgroup a
    make_cgroup b
    use "$DISK" mqflashfq isolate=0 flow=cpu 'cpu_weight=1 400'
    start_readers --name=a --cgroup=a --cpus_allowed=0 --name=b --cgroup=b --cpus_allowed=1
    eventually is_reading b
    sleep 0.5
    within 3 4 "$(ratio 1 b a)"
    turn_the_promise_on
    within 3 4 "$(ratio 1 b a)"
}

test_an_io_uring_hog_gains_nothing() {
    load_modules
    make_cgroup hog
    make_cgroup db 500
    use "$DISK" mqflashfq isolate=0
    start_readers --ioengine=io_uring --name=hog --cgroup=hog --iodepth=512 --name=db --cgroup=db
    eventually is_reading db
    sleep 0.5
    within 3 5 "$(ratio 1 db hog)"
    turn_the_promise_on
    within 3 5 "$(ratio 1 db hog)"
}

# 6.1 shows the target even while throttling is off, which is state 3.
writeback_target() {
    local state=/sys/kernel/debug/block/$1/rqos/wbt/enabled
    if grep -qsx 3 "$state"; then echo 0; else cat "/sys/block/$1/queue/wbt_lat_usec"; fi
}

# Has the flushers write until all is clean. A sync would also hurry the writeback that it waits for.
start_writeback() {
    local vm=/proc/sys/vm period
    # shellcheck disable=SC2064 # the old value
    trap "echo $(<$vm/dirty_background_ratio) >$vm/dirty_background_ratio" EXIT
    # Below this threshold a flusher stops after its part of the dirty pages, which can be a third.
    echo 4096 >$vm/dirty_background_bytes
    # A change of the period wakes them.
    for period in 499 500; do echo $period >$vm/dirty_writeback_centisecs; done
}

test_buffered_writers_share_by_weight() {
    local weight by_cost promised
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    for weight in 100 400; do make_cgroup writer$weight $weight; done
    make_disk buffered size=2048 memory_backed=1 irqmode=2 completion_nsec=4000000 hw_queue_depth=4 \
        shared_tag_bitmap=1 max_sectors=32
    mkfs.ext4 -q -O ^has_journal /dev/test_buffered
    mount /dev/test_buffered /mnt
    DISK=test_buffered
    use test_buffered mqflashfq isolate=0
    same 0 "$(writeback_target test_buffered)"
    for weight in 100 400; do
        in_cgroup writer$weight dd if=/dev/zero of=/mnt/$weight bs=1M count=$((weight / 4 + 8))
    done
    start_writeback
    sleep 0.5
    by_cost=$(ratio 1.5 writer400 writer100)
    turn_the_promise_on
    promised=$(ratio 1.5 writer400 writer100)
    note "by cost $by_cost, with the promise $promised"
    within 10 4 "$by_cost"
    within 10 4 "$promised"
    sync
    use test_buffered none
    [ "$(writeback_target test_buffered)" -gt 0 ]
}

test_a_blocking_reader_gets_past_its_own_cgroups_io_uring() {
    load_modules
    make_cgroup mixed
    make_cgroup other 400
    use "$DISK" mqflashfq
    start_readers --name=mixed --cgroup=mixed --ioengine=io_uring --iodepth=64 \
        --name=other --cgroup=other --iodepth=16
    eventually is_reading other
    in_cgroup mixed timeout 2 dd if="/dev/$DISK" of=/dev/null bs=4k count=5 iflag=direct
}
