# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Swap on the scheduled disk, under memory pressure.

swapped_out() { awk '$1 == "pswpout" { print $2 }' /proc/vmstat; }

# Pages of a tmpfs go to swap when their cgroup is at its limit.
outgrow_memory() {
    local before
    before=$(swapped_out)
    in_cgroup tight cp original /mnt/copy
    in_cgroup tight cmp original /mnt/copy
    rm /mnt/copy
    [ "$(swapped_out)" -gt $((before + 1000)) ]
}

test_swap_under_memory_pressure() {
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    make_cgroup tight 1
    echo 8M >"$CGROUP/tight/memory.high"
    printf 'n\np\n1\n\n+32M\nn\np\n2\n\n+64M\nw\n' | fdisk "/dev/$DISK"
    mkswap "/dev/${DISK}p2"
    swapon "/dev/${DISK}p2"
    mount -t tmpfs tmpfs /mnt
    dd if=/dev/urandom of=original bs=1M count=20
    TARGET=/dev/${DISK}p1 start_load "$DISK"
    under_each "$DISK" outgrow_memory
    stop_load
    swapoff "/dev/${DISK}p2"
}
