# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Two tenants on an emulated SSD with filesystems: `first` has weight 1000, and `second` 100.

# A tenant's due of the disk, for io.max.
CAP=wbps=2900000
PART_MIB=4096

# Sets EMU, the disk's name.
start_ssd() {
    modprobe ublk_drv
    rm -f /tmp/ssd.path
    # The root filesystem takes only half of the memory, programs included.
    [ -d /run/ssd ] || { mkdir /run/ssd && mount -t tmpfs -o size=60% ssd /run/ssd; }
    TMPDIR=/run/ssd /src/ssd-emu "${SSD[@]}" >/tmp/ssd.path 2>/tmp/ssd.log &
    echo $! >/tmp/ssd.pid
    eventually test -s /tmp/ssd.path
    EMU=$(basename "$(</tmp/ssd.path)")
    use "$EMU" none
}

# mount_new ext4|xfs DEVICE FOLDER: the defaults, but that nothing is initialised in the background.
mount_new() {
    mkdir -p "$3"
    modprobe "$1"
    case $1 in
    ext4)
        mkfs.ext4 -q -E nodiscard,lazy_itable_init=1,lazy_journal_init=1 "$2" ${PART_MIB}m
        mount -t ext4 -o noinit_itable "$2" "$3"
        ;;
    btrfs) tar -x -f /src/btrfs.tar -C / && mkfs.btrfs -q -K -b ${PART_MIB}m "$2" && mount -t btrfs "$2" "$3" ;;
    xfs) mkfs.xfs -q -K -d size=${PART_MIB}m "$2" && mount -t xfs "$2" "$3" ;;
    esac
}

# make_folders LAYOUT: /mnt/first and /mnt/second. With "-each", each is a filesystem on a volume of its own.
make_folders() {
    case $1 in
    ext4 | xfs | btrfs) mount_new "$1" "/dev/$EMU" /mnt && mkdir /mnt/{first,second} ;;
    ext4-each | xfs-each)
        local sectors=$((PART_MIB * 2048)) tenant minor=0
        modprobe dm-mod
        for tenant in first second; do
            dmsetup create $tenant --noudevsync --table "0 $sectors linear /dev/$EMU $((minor * sectors))"
            [ -b /dev/dm-$minor ] || fail "there is no /dev/dm-$minor"
            mount_new "${1%-each}" /dev/dm-$minor /mnt/$tenant
            minor=$((minor + 1))
        done
        ;;
    *) fail "no layout is called '$1'; choose ext4, xfs, ext4-each or xfs-each" ;;
    esac
}

make_tenants() {
    echo +memory >"$CGROUP/cgroup.subtree_control"
    make_cgroup first
    make_cgroup second
}

# control NAME: puts the disk under a scheduler, io.cost or io.max.
control() {
    local device
    device=$(<"/sys/block/$EMU/dev")
    case $1 in
    alone | none) ;;
    capped) echo "$device $CAP" >"$CGROUP/second/io.max" ;;
    bfq)
        modprobe bfq
        use "$EMU" bfq low_latency=0
        echo 1000 >"$CGROUP/first/io.bfq.weight"
        ;;
    iocost | iocost-targets)
        echo "$device ctrl=user model=linear $COST_MODEL" >"$CGROUP/io.cost.model"
        if [ "$1" = iocost ]; then
            echo "$device enable=1"
        else
            echo "$device enable=1 ctrl=user $COST_TARGETS"
        fi >"$CGROUP/io.cost.qos"
        echo 1000 >"$CGROUP/first/io.weight"
        ;;
    *)
        load_modules
        use "$EMU" "$1"
        echo 1000 >"$CGROUP/first/io.fair.weight"
        ;;
    esac
}

is_empty() { grep -qx 'populated 0' "$CGROUP/$1/cgroup.events"; }

# Removes the tenants, the filesystems and the disk, whichever of them there are.
stop_ssd() {
    [ -e /tmp/ssd.pid ] || return 0
    local disk tenant folder
    disk=$(basename "$(</tmp/ssd.path)")
    # What is still dirty would take minutes at a tenant's due.
    [ ! -d "$CGROUP/second" ] || echo "$(<"/sys/block/$disk/dev") wbps=max wiops=max" >"$CGROUP/second/io.max"
    use "$disk" none
    for tenant in first second; do
        [ ! -d "$CGROUP/$tenant" ] || echo 1 >"$CGROUP/$tenant/cgroup.kill"
    done
    for tenant in first second; do
        [ ! -d "$CGROUP/$tenant" ] || eventually is_empty $tenant
    done
    for folder in /mnt/first /mnt/second /mnt; do
        ! grep -q " $folder " /proc/mounts || eventually umount $folder
    done
    [ ! -b /dev/dm-0 ] || dmsetup remove --noudevsync --retry first second
    kill "$(</tmp/ssd.pid)"
    eventually test ! -e "/sys/block/$disk"
    rm /tmp/ssd.pid
    for tenant in first second; do
        [ ! -d "$CGROUP/$tenant" ] || rmdir "$CGROUP/$tenant"
    done
    cat /tmp/ssd.log >&2
}

tidy_up_suite() { stop_ssd; }
