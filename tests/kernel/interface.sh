# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The files in sysfs and in the cgroups.

test_weight_has_the_syntax_of_io_weight() {
    local file=$CGROUP/db/io.fair.weight device bad
    load_modules
    make_cgroup db
    device=$(<"/sys/block/$DISK/dev")
    [ ! -e "$CGROUP/io.fair.weight" ]
    same 'default 100' "$(<"$file")"
    echo 1 >"$file"
    echo "$device 30" >"$file"
    same "default 1 $device 30" "$(xargs <"$file")"
    echo 'default 10000' >"$file"
    echo "$device 40" >"$file"
    use "$DISK" mqflashfq
    use "$DISK" none
    for bad in 0 10001 -1 12x '' default 'default 0' "$device" "$device 0" "$device 5 5" $'\xff'; do
        refuses 'Invalid argument' write "$file" "$bad"
    done
    refuses 'No such device' write "$file" '250:250 5'
    same "default 10000 $device 40" "$(xargs <"$file")"
    echo "$device default" >"$file"
    same 'default 10000' "$(<"$file")"
}

test_stat_shows_the_cost_served_and_the_time_waited() {
    load_modules
    make_cgroup db
    use "$DISK" mqflashfq 'read_cost=7 70 700 1 1 1 1 1 1'
    in_cgroup db dd if="/dev/$DISK" of=/dev/null bs=12k count=5 iflag=direct
    same '5 385' "$(stat_of db "$DISK" requests) $(stat_of db "$DISK" cost)"
    use "$DISK" hbfq
    verify "/dev/$DISK"
    [ "$(stat_of plain "$DISK" wait_us)" -gt 0 ]
}

# latencies_of CGROUP KEY: the requests in that histogram.
# shellcheck disable=SC2016 # the inner shell adds them up
latencies_of() { sed "s/.* $2=\([0-9,]*\).*/\1/; s/,/+/g" "$CGROUP/$1/io.fair.latency" | xargs -I{} sh -c 'echo $(({}))'; }

has_inherited() { [ "$(stat_of jobs "$DISK" requests) $(latencies_of jobs disk)" = '7 7' ]; }

test_a_removed_cgroups_counts_pass_to_its_parent() {
    load_modules
    make_cgroup jobs
    make_cgroup jobs/one
    use "$DISK" mqflashfq
    in_cgroup jobs/one dd if="/dev/$DISK" of=/dev/null bs=4k count=7 iflag=direct
    same '7 7' "$(latencies_of jobs/one wait) $(latencies_of jobs/one disk)"
    rmdir "$CGROUP/jobs/one"
    eventually has_inherited
    make_cgroup jobs/two
    in_cgroup jobs/two dd if="/dev/$DISK" of=/dev/null bs=4k count=2 iflag=direct
    same 2 "$(latencies_of jobs/two disk)"
}

test_the_timer_is_silent_on_an_idle_disk() {
    local ticks=/sys/block/$DISK/queue/iosched/timer_ticks before
    load_modules
    use "$DISK" mqflashfq
    verify "/dev/$DISK"
    sleep 0.2
    before=$(<"$ticks")
    sleep 1
    [ "$before" -gt 0 ]
    same "$before 0" "$(<"$ticks") $(<"${ticks%/*}/in_flight")"
}

test_a_lone_request_completes_and_partitions_can_be_rewritten() {
    local scheduler
    load_modules
    for scheduler in $SCHEDULERS; do
        same "$scheduler-iosched" "$(modinfo -F alias "/modules/$scheduler.ko")"
        use "$DISK" "$scheduler"
        printf 'n\np\n1\n\n+8M\nw\n' | fdisk "/dev/$DISK"
        dd if="/dev/${DISK}p1" of=/dev/null bs=4k count=1 iflag=direct
        dd if=/dev/zero of="/dev/$DISK" bs=4k count=1 oflag=direct
        blockdev --rereadpt "/dev/$DISK"
        [ ! -e "/sys/block/$DISK/${DISK}p1" ]
    done
}

test_tabs_says_once_that_a_disk_has_no_fua() {
    load_modules
    make_disk plain memory_backed=1
    use test_plain tabs
    use "$DISK" tabs
    verify /dev/test_plain
    same 1 "$(dmesg | grep -c 'tabs on test_plain: the disk has no FUA')"
    if schedulers_see_fua; then
        same '' "$(dmesg | grep "tabs on $DISK")"
    else
        contains "$(dmesg)" "tabs on $DISK: the disk has no FUA"
    fi
}

merges_on() { awk '{ print $2 }' "/sys/block/$1/stat"; }

# read_while_stalled JOB...: one tag and a slow disk keep the requests in the scheduler.
read_while_stalled() {
    fio --filename=/dev/test_slow --direct=1 --ioengine=libaio --iodepth=12 --number_ios=12 --bs=4k \
        --cgroup_nodelete=1 --output=report "$@"
}

test_bios_merge_but_never_across_cgroups() {
    local scheduler before
    load_modules
    make_disk slow irqmode=2 completion_nsec=20000000 hw_queue_depth=1 shared_tag_bitmap=1
    make_cgroup even
    make_cgroup odd
    for scheduler in $SCHEDULERS; do
        use test_slow "$scheduler"
        before=$(merges_on test_slow)
        read_while_stalled --rw=read:4k --name=even --cgroup=even --name=odd --cgroup=odd --offset=4k
        same "$before" "$(merges_on test_slow)"
        read_while_stalled --rw=read --name=even --cgroup=even --cpus_allowed=0
        [ "$(merges_on test_slow)" -gt "$before" ] || fail "$scheduler merged nothing"
    done
}
