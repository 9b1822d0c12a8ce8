# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Which of our locks a request takes, by the debug kernel's lock statistics.

# acquisitions LOCK
acquisitions() { awk -v name="$1:" '$1 == name && NF > 12 { sum += $9 } END { print sum + 0 }' /proc/lock_stat; }

test_mqflashfq_takes_no_lock_of_the_disk_per_request() {
    local cpu jobs=() requests ticks lock iosched=/sys/block/test_wide/queue/iosched
    load_modules
    make_disk wide irqmode=0 submit_queues="$(nproc)"
    use test_wide mqflashfq timer_period_us=100000
    for cpu in $(seq 0 $(($(nproc) - 1))); do
        make_cgroup "cpu$cpu" $((100 * (cpu + 1)))
        jobs+=(--name=load "--cgroup=cpu$cpu" "--cpus_allowed=$cpu")
    done
    echo 0 >/proc/lock_stat
    fio --filename=/dev/test_wide --direct=1 --ioengine=libaio --rw=randread --iodepth=2 --number_ios=2000 \
        --cgroup_nodelete=1 --output=report "${jobs[@]}"
    requests=$(<"$iosched/completed") ticks=$(<"$iosched/timer_ticks")
    note "$(nproc) CPUs, $requests requests, $ticks timer ticks"
    for lock in flow disk timer gate; do
        note "fairio.$lock taken $(acquisitions fairio.$lock) times"
    done
    # The timer is slowed so that its ticks are far fewer than the requests, and stand out.
    [ $((ticks * 10)) -lt "$requests" ]
    [ "$(acquisitions fairio.flow)" -ge "$requests" ]
    [ "$(acquisitions fairio.disk)" -le "$ticks" ]
    [ "$(acquisitions fairio.timer)" -le $((ticks * 4)) ]
}
