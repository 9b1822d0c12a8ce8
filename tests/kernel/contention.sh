# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Tenants that contend for the scheduler's tags, and with I/O priorities. The shares suite runs these too.

# contend JOB...: three seconds of small direct reads on test_slow, unless a job says otherwise.
contend() {
    fio --filename_format=/dev/test_slow --direct=1 --ioengine=libaio --rw=randread --norandommap \
        --time_based --runtime=3 --cgroup_nodelete=1 --output-format=json --output=report "$@"
    note "$(scheduler_of test_slow): $(jq -r \
        '[.jobs[] | "\(.jobname) \(.read.total_ios + .write.total_ios)"] | join(", ")' report)"
}

# fares FILTER: a busy host upsets these figures, so only the shares suite holds the report to them.
fares() {
    holds report 'all(.jobs[]; .error == 0 and .read.total_ios + .write.total_ios > 0)'
    [ -z "${CLOCK_IS_COUNTED:-}" ] || holds report "$1"
}

# The worker of dm-delay submits everyone's writes, as that of dm-crypt does.
make_delayed_disk() {
    make_queueing_disk
    use test_slow mqflashfq
    make_cgroup light 1
    make_cgroup heavy 1000
    modprobe dm-delay
    trap 'dmsetup remove --noudevsync --retry delayed' EXIT
    dmsetup create delayed --noudevsync --table '0 131072 delay /dev/test_slow 0 1'
}

test_a_held_tenant_does_not_stop_a_thread_that_all_share() {
    make_delayed_disk
    use test_slow hbfq
    make_cgroup log 1000
    # Flushing the volume's cache, or writing over the same pages, would wait for the light tenant's.
    contend --name=heavy --cgroup=heavy --iodepth=4 \
        --name=log --cgroup=log --filename=/dev/dm-0 --rw=randwrite --size=32m --invalidate=0 \
        --name=light --cgroup=light --filename=/dev/dm-0 --rw=randwrite --offset=32m --direct=0 --ioengine=psync \
        --fsync=80
    fares '.jobs[1].write.total_ios > 40'
}

test_a_held_tenant_does_not_take_all_tags_through_a_shared_thread() {
    make_delayed_disk
    contend --name=heavy --cgroup=heavy --iodepth=4 \
        --name=light --cgroup=light --filename=/dev/dm-0 --rw=randwrite --iodepth=400
    fares '.jobs[0].read.total_ios > 100'
    same "$(awk '{ print $5 }' /sys/block/test_slow/stat)" "$(stat_of light test_slow requests)"
}

test_what_io_max_releases_is_admitted_as_its_owners() {
    make_queueing_disk
    use test_slow mqflashfq
    make_cgroup light 1
    make_cgroup heavy 1000
    echo "$(</sys/block/test_slow/dev) riops=350" >"$CGROUP/light/io.max"
    contend --name=heavy --cgroup=heavy --iodepth=4 --name=light --cgroup=light --iodepth=400
    fares '.jobs[0].read.total_ios > 700'
}

test_a_full_hardware_queue_keeps_no_one_from_another() {
    make_queueing_disk shared_tag_bitmap=0 submit_queues=2 hw_queue_depth=2 completion_nsec=40000000
    use test_slow mqflashfq
    echo 64 >/sys/block/test_slow/queue/nr_requests
    contend --runtime=2 --name=deep --cpus_allowed=0 --iodepth=60 --iodepth_batch_submit=30 \
        --iodepth_batch_complete_min=1 --name=shallow --cpus_allowed=1 --iodepth=4 --startdelay=500ms
    fares '.jobs[1].read.slat_ns.mean < 15e6'
}

test_the_idle_class_gets_what_others_leave() {
    local owner
    make_queueing_disk
    use test_slow mqflashfq
    make_cgroup db
    make_cgroup backup 1000
    for owner in db backup; do
        contend --name=db --cgroup=db --iodepth=8 --name=idle --cgroup=$owner --iodepth=300 --prioclass=3
        fares '[.jobs[].read.total_ios] | .[0] > 800 and .[1] > 0 and .[1] < .[0] / 5'
    done
}

test_priorities_order_only_their_own_cgroups_requests() {
    local scheduler
    make_queueing_disk
    make_cgroup mixed
    make_cgroup plain
    for scheduler in $WEIGHTED; do
        use test_slow "$scheduler"
        contend --iodepth=8 --cgroup=mixed --name=real-time --prioclass=1 --prio=4 \
            --name=first --prioclass=2 --prio=0 --name=last --prioclass=2 --prio=7 \
            --name=plain --cgroup=plain --iodepth=24
        fares '[.jobs[].read.total_ios] | .[0] > .[1] * 1.2 and .[1] > .[2] * 1.2 and .[2] > 24'
        fares '[.jobs[].read.total_ios] | .[3] > add * 0.4'
    done
}

# On a filesystem such a request does not carry REQ_NOWAIT.
test_a_polling_task_reaps_while_it_waits() {
    local rw
    load_modules
    make_disk polled memory_backed=1 poll_queues=1 hw_queue_depth=32 shared_tag_bitmap=1
    dd if=/dev/zero of=/dev/test_polled bs=1M count=16 oflag=direct
    mkfs.ext4 -q -b 4096 -E nodiscard /dev/test_polled 16M
    mount -o noatime /dev/test_polled /mnt
    dd if=/dev/zero of=/mnt/file bs=1M count=2 oflag=direct conv=fsync
    use test_polled mqflashfq
    for rw in read write; do
        fio --name=polled --filename=/mnt/file --direct=1 --ioengine=io_uring --hipri --rw=rand$rw \
            --iodepth=220 --iodepth_batch_submit=220 --output-format=json --output=report
        holds report ".jobs[0].$rw.total_ios == 512"
        # The driver's timeout, which would end a stall, is five seconds.
        fares ".jobs[0].$rw.lat_ns.max < 4e9"
    done
}

is_at_gate() { grep -qs '\[fairio\]' "/proc/$1/stack"; }

test_a_task_at_the_gate_can_be_killed() {
    local load reader before
    make_queueing_disk hw_queue_depth=1 completion_nsec=400000000
    use test_slow mqflashfq
    echo 12 >/sys/block/test_slow/queue/nr_requests
    fio --name=load --filename=/dev/test_slow --direct=1 --ioengine=libaio --rw=randread --iodepth=10 \
        --iodepth_batch_submit=10 --time_based --runtime=1h --output=report &
    load=$!
    goes_on test_slow 0
    dd if=/dev/test_slow of=/dev/null bs=4k &
    reader=$!
    eventually is_at_gate $reader
    before=$(completed_on test_slow)
    kill -KILL $reader
    wait $reader || true
    [[ -z ${CLOCK_IS_COUNTED:-} || $(($(completed_on test_slow) - before)) -le 1 ]] ||
        fail 'it waited for the queue to drain'
    kill $load
}

# The gate's EAGAIN would let a later write pass, and a zone takes them only in order.
test_a_zone_is_written_in_order_through_a_full_flow() {
    make_queueing_disk memory_backed=1 zoned=1 zone_size=4
    ! turns_away_zoned test_slow || return 0
    use test_slow mqflashfq
    echo 8 >/sys/block/test_slow/queue/nr_requests
    make_cgroup light 1
    make_cgroup heavy 1000
    contend --runtime=2 --name=heavy --cgroup=heavy --iodepth=2 --name=light --cgroup=light --ioengine=io_uring \
        --zonemode=zbd --rw=randwrite --max_open_zones=12 --iodepth=48
    fares '.jobs[1].write.total_ios > 10'
}

# take_cpu_1 REQUESTS: a real-time task spins there, once the disk has completed so many.
take_cpu_1() {
    eventually has_advanced test_slow "$1"
    taskset -c 1 chrt -f 1 bash -c 'while ((SECONDS < 2)); do :; done'
}

# The planner's timer stays where the first two jobs start it. Once the heavy tenant has ended, only
# that timer sends the light one's held request.
test_a_real_time_task_on_the_planners_cpu_stalls_no_one_else() {
    local hog first=(--cpus_allowed=1 --runtime=300ms) later=(--cpus_allowed=0 --startdelay=100ms)
    make_queueing_disk shared_tag_bitmap=0 submit_queues=2 hw_queue_depth=2
    make_cgroup light 10
    make_cgroup heavy 1000
    use test_slow mqflashfq
    taskset -cp 0 $BASHPID >/dev/null
    take_cpu_1 $(($(completed_on test_slow) + 60)) &
    hog=$!
    contend --name=light --cgroup=light "${later[@]}" --runtime=2 \
        --name=heavy --cgroup=heavy "${later[@]}" --runtime=800ms --iodepth=4 \
        --name=first --cgroup=heavy "${first[@]}" --name=second --cgroup=light "${first[@]}"
    wait $hog
    note "the light tenant's longest wait: $(jq '.jobs[0].read.clat_ns.max / 1e6 | round' report) ms"
    fares '.jobs[0].read.clat_ns.max < 3e8'
}
