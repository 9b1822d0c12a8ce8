# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Syncs, freezes and shared files wait for a held tenant's requests.

dirty() { in_cgroup second dd if=/dev/zero of=/mnt/second/flood bs=1M count="$1" status=none; }

run_sync() { in_cgroup first sync; }
run_syncfs() { in_cgroup first sync -f /mnt/first/table; }
# A snapshot's tools and a container runtime are neither tenant.
run_freeze() { fsfreeze --freeze /mnt && fsfreeze --unfreeze /mnt; }
run_unmount() { umount /tmp/overlay; }

# syncs LAYOUT OPERATION...
syncs() {
    local operation scheduler
    local -A took
    stage "$1"
    modprobe overlay
    mkdir -p /tmp/overlay /mnt/{lower,upper,work}
    for scheduler in none mqflashfq; do
        control $scheduler
        start_reader
        for operation in "${@:2}"; do
            [ "$operation" != unmount ] ||
                mount -t overlay -o lowerdir=/mnt/lower,upperdir=/mnt/upper,workdir=/mnt/work overlay /tmp/overlay
            dirty 32
            took[$scheduler$operation]=$(milliseconds "run_$operation")
            rm /mnt/second/flood
        done
        stop first
    done
    for operation in "${@:2}"; do
        at_most_times 200 "$operation" "${took[none$operation]}" "${took[mqflashfq$operation]}"
    done
    verdict
}

test_ext4_syncs() { syncs ext4 sync syncfs freeze unmount; }
test_xfs_syncs() { syncs xfs sync syncfs freeze unmount; }

# shared_file LAYOUT: the second tenant, busy with a backup too, starts on a file 50 ms before the first.
shared_file() {
    local class scheduler
    local -A took
    stage "$1"
    for class in 2 3; do make_file /mnt/library$class 4; done
    for scheduler in none mqflashfq; do
        control $scheduler
        echo 1 >/proc/sys/vm/drop_caches
        start_reader
        in_background second "${READER[@]}" --runtime=1h --rw=read --bs=1m --ioengine=libaio --iodepth=4
        sleep 2
        for class in 2 3; do
            in_background second ionice -c $class dd if=/mnt/library$class of=/dev/null bs=128k
            sleep 0.05
            took[$scheduler$class]=$(milliseconds in_cgroup first dd if=/mnt/library$class of=/dev/null bs=128k status=none)
        done
        stop first
        stop second
    done
    at_most_times 150 'a shared file' "${took[none2]}" "${took[mqflashfq2]}"
    at_most_times 150 'one first read under ionice -c3' "${took[none3]}" "${took[mqflashfq3]}"
    verdict
}

test_ext4_shared_file() { shared_file ext4; }
test_xfs_shared_file() { shared_file xfs; }

# beside WHAT ALONE SCRIPT: the second tenant runs SCRIPT for 30 s.
beside() {
    in_background second bash -c "$3"
    keeps_80_percent "$1" "$2" "$(reads 30)"
    use "$EMU" none
    stop second
    sync
    use "$EMU" mqflashfq
}

loopholes() {
    local alone flood='dd if=/dev/zero of=/mnt/second/flood bs=1M count=32 conv=notrunc'
    local pages='--filename=/mnt/second/cold --size=128m --time_based --runtime=1h --name=second'
    stage "$1"
    make_file /mnt/second/cold 128
    alone=$(reads 1)
    control mqflashfq
    beside 'a loop of sync' "$alone" "while :; do $flood; sync; done"
    beside 'reading through the page cache' "$alone" "fio $pages --rw=read --bs=1m --numjobs=2"
    beside 'copying without leaving the kernel' "$alone" "fio $pages --rw=read --bs=128m"
    make_cgroup third
    in_background third bash -c 'while :; do sync; done'
    beside "another light tenant's loop of sync" "$alone" "while :; do $flood; done"
    stop third
    verdict
}

test_ext4_loopholes() { loopholes ext4; }
test_xfs_loopholes() { loopholes xfs; }
