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

FLOOD='dd if=/dev/zero of=/mnt/second/flood bs=1M count=32 conv=notrunc'
PAGES='fio --name=second --filename=/mnt/second/cold --size=128m --rw=read --time_based --runtime=1h'

# beside LAYOUT SCRIPT [SCRIPT]: what the first tenant keeps while the second, and a third, run those.
beside() {
    local alone
    stage "$1"
    [[ $2 != *cold* ]] || fio --name=cold --filename=/mnt/second/cold --size=128m --rw=write --bs=1m --direct=1
    alone=$(reads_alone)
    control mqflashfq
    make_cgroup third
    in_background second bash -c "$2"
    in_background third bash -c "${3:-}"
    keeps_80_percent "over ${SPAN:-30} s" "$alone" "$(reads "${SPAN:-30}")"
    note "the second tenant moved $(($(stat_of second "$EMU" cost) >> 20)) MiB"
    use "$EMU" none
    stop third
    verdict
}

test_ext4_own_loop_of_sync() { beside ext4 "while :; do $FLOOD; sync; done"; }
test_xfs_own_loop_of_sync() { beside xfs "while :; do $FLOOD; sync; done"; }

test_ext4_third_loop_of_sync() { beside ext4 "while :; do $FLOOD; sleep 0.5; done" 'while sync; do sleep 0.1; done'; }
test_xfs_third_loop_of_sync() { beside xfs "while :; do $FLOOD; sleep 0.5; done" 'while sync; do sleep 0.1; done'; }

test_ext4_page_cache_reader() { beside ext4 "$PAGES --bs=1m --numjobs=2"; }
test_xfs_page_cache_reader() { beside xfs "$PAGES --bs=1m --numjobs=2"; }

test_ext4_reader_that_stays_in_the_kernel() { beside ext4 "$PAGES --bs=128m"; }
