# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Things change while I/O runs. ROUNDS scales each case: 1 in scripts/test, 25 in scripts/torture.

export ROUNDS=${ROUNDS:-1}

# switch COUNT: the kernel turns a writer away with EBUSY while another has the disk.
switch() {
    local names name message done=0
    read -ra names <<<"none mq-deadline $SCHEDULERS $SCHEDULERS"
    while [ $done -lt "$1" ]; do
        name=${names[RANDOM % ${#names[@]}]}
        if message=$(write "/sys/block/$DISK/queue/scheduler" "$name" 2>&1); then
            done=$((done + 1))
        else
            contains "$message" busy
        fi
    done
}

test_switching_under_load_from_two_writers() {
    local other
    load_modules
    grep -q mq-deadline "/sys/block/$DISK/queue/scheduler" || modprobe mq-deadline
    start_load "$DISK"
    switch $((20 * ROUNDS)) &
    other=$!
    switch $((20 * ROUNDS))
    wait $other
    goes_on "$DISK"
    stop_load
}

test_modules_unload_unless_in_use() {
    load_modules
    start_load "$DISK"
    for _ in $(seq "$ROUNDS"); do
        under_each "$DISK" refuses_to_unload
        use "$DISK" none
        unload_modules
        [ ! -e "$CGROUP/plain/io.fair.weight" ]
        load_modules
    done
    stop_load
}

refuses_to_unload() {
    refuses 'in use' rmmod "$(scheduler_of "$DISK")"
    refuses 'in use' rmmod fairio
}

# One shell enters each cgroup, reads from it and dirties a page, and leaves before it is written.
churn() {
    local round path
    for round in $(seq $((10 * ROUNDS))); do
        path=$CGROUP/churn$round
        mkdir "$path"
        echo $((RANDOM % 2 ? 1 : RANDOM % 10000 + 1)) >"$path/io.fair.weight"
        echo 0 >"$path/cgroup.procs"
        echo "$round" >"/mnt/dirty$((round % 50))"
        dd if="/dev/$DISK" of=/dev/null bs=4k count=2 iflag=direct status=none
        echo 10000 >"$path/io.fair.weight"
        echo 0 >"$CGROUP/cgroup.procs"
        rmdir "$path"
    done
    sync
    same "$round" "$(<"/mnt/dirty$((round % 50))")"
}

# The kernel frees a removed cgroup's data some time later, when the scheduler may have gone.
test_modules_unload_just_after_cgroups_are_removed() {
    local child
    for _ in 1 2 3; do
        load_modules
        use "$DISK" mqflashfq
        for child in {1..8}; do
            make_cgroup "brief$child"
            in_cgroup "brief$child" dd if="/dev/$DISK" of=/dev/null bs=4k count=1 iflag=direct
        done
        rmdir "$CGROUP"/brief*
        use "$DISK" none
        unload_modules
        sleep 0.5
    done
    [ ! -e /sys/module/fairio ]
}

test_cgroups_come_and_go_with_dirty_pages() {
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    mkfs.ext4 -qF "/dev/$DISK" 128M
    mount "/dev/$DISK" /mnt
    truncate -s 10M /mnt/load
    TARGET=/mnt/load start_load "$DISK"
    under_each "$DISK" churn
    stop_load
    umount /mnt
    e2fsck -fn "/dev/$DISK"
}

# 40 is past the depth that gets flows.
test_a_deep_tree_with_extreme_weights() {
    local level path=deep
    load_modules
    for level in {1..40}; do
        make_cgroup "$path" $((level % 2 ? 1 : 10000))
        path+=/$level
    done
    make_cgroup "$path"
    start_load "$DISK"
    echo 10000 >"$CGROUP/heavy/io.fair.weight"
    under_each "$DISK" in_cgroup "$path" dd if="/dev/$DISK" of=/dev/null bs=4k count=2 iflag=direct
    stop_load
}

resize_tags() {
    local tags
    for tags in 4 $((RANDOM % 200 + 5)) 2048 64; do
        echo $tags >"/sys/block/$1/queue/nr_requests"
        goes_on "$1"
    done
}

test_nr_requests_changes_under_load() {
    load_modules
    start_load "$DISK"
    under_each "$DISK" resize_tags "$DISK"
    stop_load
}

extremes() {
    local file value before
    for file in "/sys/block/$DISK/queue/iosched"/*; do
        before=$(<"$file")
        for value in '' -1 rubbish 99999999999999999999; do
            if write "$file" "$value" 2>/dev/null; then fail "$file took '$value'"; fi
        done
        for value in 0 1 10 50 100 1000 10000 60000 100000 1000000 16777216 1073741824; do
            write "$file" "$value" 2>/dev/null ||
                write "$file" "$value $value $value $value $value $value $value $value $value" 2>/dev/null ||
                continue
            sleep 0.02
        done
        write "$file" "$before" 2>/dev/null || true
    done
}

test_every_tunable_survives_its_extremes() {
    load_modules
    start_load "$DISK"
    under_each "$DISK" extremes
    stop_load
}

toggle_cpu() {
    for _ in $(seq $((ROUNDS / 5 + 1))); do
        echo 0 >/sys/devices/system/cpu/cpu1/online
        goes_on "$DISK"
        echo 1 >/sys/devices/system/cpu/cpu1/online
    done
}

test_cpu_hotplug() {
    load_modules
    start_load "$DISK"
    under_each "$DISK" toggle_cpu
    stop_load
}
