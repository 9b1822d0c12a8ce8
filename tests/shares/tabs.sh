# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# TABS, on a disk that has FUA.

make_fua_disk() {
    load_modules
    make_disk fua memory_backed=1 cache_size=8 irqmode=2 completion_nsec=1000000 hw_queue_depth=16 \
        submit_queues=2 shared_tag_bitmap=1 size=4
    IOSCHED=/sys/block/test_fua/queue/iosched
}

run_fio() {
    fio --filename=/dev/test_fua --direct=1 --sync=1 --ioengine=libaio --iodepth=64 --norandommap \
        --time_based --output-format=json --output=report "$@"
}

# Where FUA writes pass every scheduler, all that can be shown is that TABS says so and holds none.
is_blind_to_fua() {
    ! schedulers_see_fua || return 1
    use test_fua tabs
    run_fio --runtime=1 --name=reader --rw=randread --name=writer --rw=randwrite || fail 'fio failed'
    contains "$(dmesg)" 'tabs on test_fua: the disk has no FUA'
    same 0 "$(<"$IOSCHED/fua_writes")"
    holds report '.jobs[1].write.total_ios > 1000'
    note 'this kernel sends FUA writes past the scheduler; only that they go unseen was tested'
}

is_scheduling() { [ "$(<"$IOSCHED/phase")" = sched ]; }

# Holds alpha still for a capture, and compares it with the FUA writes issued per read. The capture is
# blktrace's through ftrace: the kernel leaves FUA writes out of what it gives the blktrace command.
capture_agrees() {
    local alpha captured tracing=/sys/kernel/debug/tracing trace=/sys/block/test_fua/trace
    echo 0 >"$IOSCHED/feedback_percent"
    alpha=$(<"$IOSCHED/alpha")
    echo blk >$tracing/current_tracer
    echo 1 >$trace/enable
    echo issue >$trace/act_mask
    sleep 0.2
    echo 0 >$trace/enable
    captured=$(awk '/ D +R/ { r++ } / D +WF/ { w++ } END { print w / r }' $tracing/trace)
    echo nop >$tracing/current_tracer
    note "alpha $alpha, captured $captured FUA writes per read"
    within 3 "$alpha" "$captured"
    echo 90 >"$IOSCHED/feedback_percent"
}

# The disk does 64,000 KiB/s. These maxima make 56,000 fair for reads, and then for writes.
test_tabs_holds_fua_writes_to_alpha_and_feedback_moves_it() {
    make_fua_disk
    ! is_blind_to_fua || return 0
    use test_fua tabs epoch_ms=100 read_max_kbps=112000 fua_max_kbps=16000
    run_fio --runtime=1h --name=reader --rw=randread --name=writer --rw=randwrite &
    eventually is_scheduling
    sleep 0.5
    awk '{ exit !($1 < 0.35) }' "$IOSCHED/alpha"
    capture_agrees
    use test_fua tabs read_max_kbps=16000 fua_max_kbps=112000
    sleep 0.7
    awk '{ exit !($1 > 0.9) }' "$IOSCHED/alpha"
    same 0 "$(<"$IOSCHED/deadline_releases")"
}

test_tabs_leaves_a_lone_fua_writer_alone() {
    local scheduler rates=()
    make_fua_disk
    for scheduler in none tabs; do
        use test_fua $scheduler
        run_fio --runtime=1 --name=writer --rw=randwrite
        rates+=("$(jq '.jobs[0].write.iops | round' report)")
    done
    note "none ${rates[0]} IOPS, tabs ${rates[1]}"
    within 5 "${rates[@]}"
    is_blind_to_fua || [ "$(<"$IOSCHED/fua_writes")" -gt 10000 ]
}
