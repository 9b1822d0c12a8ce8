# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Layers that do a tenant's I/O from threads of their own.

# thin_writes SECONDS JOB...: the first job's writes a second, to blocks that a new pool has yet to give out.
thin_writes() {
    local volume
    dd if=/dev/zero of=/dev/dm-0 bs=4k count=1 oflag=direct status=none
    dmsetup create pool --noudevsync --table '0 4194304 thin-pool /dev/dm-0 /dev/dm-1 128 0 1 no_discard_passdown'
    for volume in 0 1; do
        dmsetup message pool 0 "create_thin $volume"
        dmsetup create thin$volume --noudevsync --table "0 8388608 thin /dev/dm-2 $volume"
    done
    fio --output-format=json --cgroup_nodelete=1 --direct=1 --time_based --norandommap --runtime="$1" \
        --name=first --cgroup=first --filename=/dev/dm-3 --rw=randwrite --bs=64k "${@:2}" >report
    use "$EMU" none
    for volume in thin0 thin1 pool; do dmsetup remove --noudevsync --retry $volume; done
    jq '.jobs[0].write.iops | round' report
}

test_thin_pool() {
    local alone load second=(--name=second --cgroup=second --filename=/dev/dm-4 --ioengine=libaio)
    start_ssd
    make_tenants
    modprobe dm-thin-pool
    trap 'dmsetup remove --noudevsync --retry metadata data' EXIT
    dmsetup create metadata --noudevsync --table "0 65536 linear /dev/$EMU 0"
    dmsetup create data --noudevsync --table "0 4194304 linear /dev/$EMU 65536"
    alone=$(thin_writes 8)
    for load in '--rw=write --bs=1m --iodepth=8' '--rw=randwrite --bs=4k --iodepth=32'; do
        control mqflashfq
        # shellcheck disable=SC2086 # a list of options
        keeps_80_percent "$load" "$alone" "$(thin_writes 8 "${second[@]}" $load)"
    done
    verdict
}

# scripts/measure brings Btrfs's programs.
test_btrfs_syncs() { syncs btrfs sync syncfs freeze unmount; }
test_btrfs_shared_file() { shared_file btrfs; }

test_btrfs_neighbours() {
    local alone script
    stage btrfs
    make_file /mnt/second/cold 128
    alone=$(reads_alone)
    for script in 'btrfs scrub start -B /mnt' 'dd if=/dev/zero of=/mnt/second/flood bs=1M count=64 conv=fsync'; do
        use "$EMU" none
        in_background second bash -c "while :; do $script; done"
        note "${script%% /*}: $(($(reads 4) * 100 / alone))% under none"
        control mqflashfq
        keeps_80_percent "${script%% /*}" "$alone" "$(reads 8)"
        use "$EMU" none
        stop second
    done
    verdict
}
