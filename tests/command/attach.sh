# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# fairio attach, detach and doctor.

test_attach_finds_the_disk_under_a_mount_point_and_detach_undoes_it() {
    wipe
    partition
    mkfs.ext4 -q "/dev/${NVME}p1" 16M
    mount "/dev/${NVME}p1" /mnt
    ln -s "/dev/${NVME}p1" by-id
    echo kyber >"/sys/block/$NVME/queue/scheduler"
    for target in /mnt by-id "${NVME}p1"; do
        same "$NVME: load mqflashfq.ko
$NVME: switch from kyber to mqflashfq" "$(fairio attach --dry-run "$target")"
    done
    same kyber "$(scheduler_of "$NVME")"
    fairio attach /mnt
    fairio attach /mnt
    same mqflashfq "$(scheduler_of "$NVME")"
    fairio detach /mnt
    same kyber "$(scheduler_of "$NVME")"
    refuses 'is on proc, which names no block device' fairio attach /proc
}

test_attach_restores_only_what_was_persisted() {
    fairio attach "$NVME" --persist
    fairio detach --all --keep-persisted
    same none "$(scheduler_of "$NVME")"
    fairio attach --restore "$NVME" "$NULL"
    same 'mqflashfq none' "$(scheduler_of "$NVME") $(scheduler_of "$NULL")"
    fairio detach "$NVME"
    same '' "$(fairio attach --restore "$NVME")"
}

# Disks that share tags, as a controller's namespaces do, are added and switched one at a time.
test_attach_waits_while_a_sibling_disk_is_switched() {
    make_disk first shared_tags=1
    make_disk second shared_tags=1
    until [ -e stop ]; do
        write /sys/block/test_second/queue/scheduler mq-deadline || true
        write /sys/block/test_second/queue/scheduler none || true
        sleep 0.02
    done &
    trap 'touch stop; wait' EXIT
    for _ in {1..5}; do
        fairio attach test_first
        same mqflashfq "$(scheduler_of test_first)"
        fairio detach test_first
    done
}

test_attach_changes_nothing_when_it_fails() {
    refuses 'It is not built for this kernel' fairio attach "$NVME" -s tabs
    # The last step fails, after both disks have been switched.
    mkdir /etc/fairio
    mount -t tmpfs -o ro none /etc/fairio
    refuses 'cannot write /etc/fairio/disks.toml' fairio attach "$NVME" "$NULL" --persist
    umount /etc/fairio
    same 'none none' "$(scheduler_of "$NVME") $(scheduler_of "$NULL")"
    echo 'version = 3' >/etc/fairio/disks.toml
    refuses 'upgrade fairio' fairio attach "$NVME"
}

test_attach_and_doctor_name_a_competing_controller() {
    local number
    number=$(cat "/sys/block/$NULL/dev")
    echo "$number enable=1" >"$CGROUP/io.cost.qos"
    contains "$(fairio attach "$NULL" 2>&1)" "io.cost throttles $NULL"
    fairio doctor --json >doctor.json
    echo "$number enable=0" >"$CGROUP/io.cost.qos"
    holds doctor.json '.checks | any(.verdict == "warning" and (.detail | contains("enable=0")))'
}

test_attach_names_a_member_of_a_zfs_pool() {
    trap 'rm -rf /run/udev' EXIT
    mkdir -p /run/udev/data
    echo E:ID_FS_TYPE=zfs_member >"/run/udev/data/b$(cat "/sys/block/$NULL/dev")"
    contains "$(fairio attach "$NULL" 2>&1)" "$NULL belongs to a pool. ZFS"
    contains "$(fairio doctor)" "$NULL belongs to a pool. ZFS"
}

test_a_persisted_disk_that_is_not_attached_does_not_go_unnoticed() {
    fairio attach "$NULL" --persist
    echo 'gone = "hbfq"' >>/etc/fairio/disks.toml
    fairio status --prometheus >metrics
    grep -q "^fairio_disk_attached{.*disk=\"$NULL\"} 1" metrics
    grep -q '^fairio_disk_attached{id="gone",disk=""} 0' metrics
    fairio detach --all --keep-persisted
    modprobe -r mqflashfq fairio
    fairio status --prometheus | grep -q "^fairio_disk_attached{.*disk=\"$NULL\"} 0"
    refuses "$NULL is not attached" fairio doctor
    refuses 'nothing isolates their tenants' timeout 20 fairio follow
}
