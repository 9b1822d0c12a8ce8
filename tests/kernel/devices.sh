# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Disks of every shape, and disks that go wrong.

# make_shape SETTING=VALUE...: such a null_blk. One that keeps data blocks.
make_shape() {
    load_modules
    make_disk shape memory_backed=1 "$@"
}

# survives SETTING=VALUE...: verifies on such a disk.
survives() {
    make_shape "$@"
    load_under_each
}

load_under_each() {
    start_load test_shape
    under_each test_shape true
    stop_load
}

test_one_hardware_tag() { survives hw_queue_depth=1; }

test_a_blocking_driver_that_completes_from_a_timer() {
    survives blocking=1 irqmode=2 completion_nsec=500000 submit_queues=2
}

# A disk that keeps data sleeps, and only the module's parameter allows that in the shared tag set.
test_tags_shared_between_queues_and_disks() {
    load_modules
    [ ! -e /sys/module/null_blk ] || rmmod null_blk
    modprobe null_blk nr_devices=0 blocking=1
    make_disk first memory_backed=1 shared_tags=1 shared_tag_bitmap=1 submit_queues=2
    make_disk second memory_backed=1 shared_tags=1 shared_tag_bitmap=1 submit_queues=2
    use test_second mqflashfq
    dd if=/dev/test_second of=/dev/null bs=4k count=2000 iflag=direct &
    start_load test_first
    under_each test_first resize_tags test_first
    stop_load
    wait
}

# The driver stops its queue and hands requests back when it is over its bandwidth. It would stall
# for good, under any scheduler, on a request larger than 20 ms of that. Its timer races with
# submissions on another CPU, also without a scheduler, and then warns or never starts the queue again.
test_a_driver_that_refuses_requests() {
    trap 'echo 1 >/sys/devices/system/cpu/cpu1/online' EXIT
    echo 0 >/sys/devices/system/cpu/cpu1/online
    make_shape mbps=2 max_sectors=32 irqmode=2
    # Under Linux's default scheduler it can stall even on one CPU, if that is slow.
    use test_shape mqflashfq
    load_under_each
}

change_queues() {
    local count
    for count in 1 2; do
        echo $count >"$NULLB/test_queues/submit_queues"
        goes_on test_queues
    done
}

test_the_number_of_hardware_queues_changes() {
    load_modules
    make_disk queues memory_backed=1 submit_queues=2
    start_load test_queues
    under_each test_queues change_queues
    stop_load
}

# io_uring submits with REQ_NOWAIT first. So few tags make it fail and retry.
few_tags() { echo 8 >"/sys/block/$1/queue/nr_requests"; }

test_nowait_io() {
    load_modules
    start_load "$DISK" ioengine=io_uring
    under_each "$DISK" few_tags "$DISK"
    stop_load
}

test_polled_io() {
    load_modules
    make_disk polled memory_backed=1 poll_queues=2
    # Otherwise null_blk allocates its pages while it is polled, where it may not sleep.
    dd if=/dev/zero of=/dev/test_polled bs=1M count=12 oflag=direct
    start_load test_polled ioengine=io_uring hipri=1
    under_each test_polled true
    stop_load
}

test_a_zoned_disk_gets_its_writes_in_order() {
    local scheduler
    load_modules
    make_disk zoned memory_backed=1 zoned=1 zone_size=2 irqmode=2 submit_queues=2
    ! turns_away_zoned test_zoned || return 0
    for scheduler in $SCHEDULERS; do
        use test_zoned "$scheduler"
        verify_jobs /dev/test_zoned zonemode=zbd rw=write bsrange=16k-16k verify_backlog=0 |
            grep -v size=256k >zoned.fio
        fio --output-format=json --output=report zoned.fio
        check_report
    done
}

read_bad_block() {
    refuses 'Input/output error' dd if=/dev/test_bad of=/dev/null bs=4k skip=8192 count=1 iflag=direct
}

test_errors_reach_their_owner_and_no_one_else() {
    load_modules
    make_disk bad memory_backed=1 badblocks=+65536-65543
    start_load test_bad
    under_each test_bad read_bad_block
    stop_load
}

reset_controller() { echo 1 >"/sys/block/$DISK/device/reset_controller"; }

test_nvme_reset() {
    load_modules
    start_load "$DISK"
    under_each "$DISK" reset_controller
    stop_load
}

# A disk's node appears before it takes a scheduler, but opens only after.
opens() { true 2>/dev/null <"/dev/$1"; }

# A read of a removed disk returns no bytes and no error, so fio also complains of its stale buffers.
test_nvme_hot_removal() {
    local scheduler
    load_modules
    for scheduler in $SCHEDULERS; do
        use "$DISK" "$scheduler"
        start_load "$DISK"
        head -c $((256 << 10)) /dev/urandom >kept
        dd if=kept of="/dev/$DISK" bs=64k seek=512 oflag=direct conv=fsync
        echo 1 >"/sys/block/$DISK/device/device/remove"
        if wait "$LOAD"; then fail 'the load did not notice'; fi
        same 0 "$(<"/sys/module/$scheduler/refcnt")"
        # fio may have made a plain file in the node's place.
        rm -f "/dev/$DISK"
        echo 1 >/sys/bus/pci/rescan
        eventually opens "$DISK"
        dd if="/dev/$DISK" bs=64k skip=512 count=4 iflag=direct | cmp kept -
    done
}

# A switch freezes the queue, and so has to wait for all that the scheduler holds.
test_a_freeze_drains_held_requests() {
    local scheduler
    load_modules
    make_disk slow irqmode=2 completion_nsec=4000000 hw_queue_depth=2 shared_tag_bitmap=1 \
        memory_backed=1 cache_size=4
    start_load test_slow
    for scheduler in $WEIGHTED; do
        use test_slow "$scheduler" max_wait_ms=60000
        goes_on test_slow 100
    done
    use test_slow tabs threshold=20 deadline_ms=30000 read_max_kbps=1000000 fua_max_kbps=1
    goes_on test_slow 100
    use test_slow none
    stop_load
}
