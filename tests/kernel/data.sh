# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Every byte comes back as it was written.

test_verify_on_the_raw_disk() {
    local scheduler
    load_modules
    for scheduler in $SCHEDULERS; do
        use "$DISK" "$scheduler"
        verify "/dev/$DISK"
    done
}

# verify_filesystem CHECK...: the filesystem is on $DISK already.
verify_filesystem() {
    local scheduler
    load_modules
    mount "/dev/$DISK" /mnt
    for scheduler in $SCHEDULERS; do
        use "$DISK" "$scheduler"
        truncate -s 10M "/mnt/$scheduler"
        verify "/mnt/$scheduler" fsync=16
        verify "/mnt/$scheduler" direct=0 ioengine=psync fdatasync=64 verify_backlog=0 size=512k
    done
    umount /mnt
    "$@" "/dev/$DISK"
}

test_verify_on_ext4_with_fsync() {
    mkfs.ext4 -qF "/dev/$DISK" 128M
    verify_filesystem e2fsck -fn
}

test_verify_on_xfs_with_fsync() {
    mkfs.xfs -qfK -d size=320m "/dev/$DISK"
    verify_filesystem xfs_repair -n
}

test_writeback_is_charged_to_its_cgroup() {
    local scheduler
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    make_cgroup writer
    mkfs.ext4 -qF "/dev/$DISK" 128M
    mount "/dev/$DISK" /mnt
    for scheduler in $SCHEDULERS; do
        use "$DISK" "$scheduler"
        in_cgroup writer dd if=/dev/zero of="/mnt/$scheduler" bs=1M count=4
        sync
        within 5 $((4 << 20)) "$(stat_of writer "$DISK" cost)"
    done
}

storm() {
    fio --filename="/dev/$1" --direct=1 --size=1m --offset=32m --output=storm --cgroup_nodelete=1 \
        --name=flush --cgroup=heavy --rw=write --fsync=1 --number_ios="$((20 * ROUNDS))" \
        --name=fua --cgroup=plain --rw=randwrite --sync=1 --ioengine=libaio --iodepth=32 \
        --name=discard --cgroup=plain --rw=randtrim --bs=16k
    dd if=/dev/urandom of="/dev/$1" bs=64k seek=640 count=1 oflag=direct
    fallocate --zero-range --offset 40M --length 64K "/dev/$1"
    dd if="/dev/$1" bs=64k skip=640 count=1 iflag=direct | cmp -n 65536 - /dev/zero
}

# A disk without FUA makes the block layer follow such a write with a flush.
test_flush_fua_discard_and_write_zeroes() {
    local target no_fua=(fua=0)
    load_modules
    modprobe null_blk nr_devices=0
    grep -qw fua "$NULLB/features" || { no_fua=() && note 'this null_blk has FUA whenever it has a cache'; }
    make_disk cached memory_backed=1 cache_size=4 "${no_fua[@]}" discard=1 submit_queues=2
    for target in "$DISK" test_cached; do
        start_load "$target"
        under_each "$target" storm "$target"
        stop_load
    done
}
