# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The guard against writing to a device that holds data.

wipe() {
    blkdiscard "/dev/$NVME"
    blockdev --rereadpt "/dev/$NVME"
}

partition() { printf 'n\np\n1\n\n+64M\nw\n' | fdisk "/dev/$NVME" >/dev/null; }

# write_to DEVICE [OPTION]...
write_to() {
    printf '[writer]\nreadwrite=write\ndirect=1\nbs=64k\nsize=128k\n' >writer.fio
    fairio bench "$1" writer.fio -s none "${@:2}"
}

test_guard_protects_a_filesystem_mounted_or_not() {
    wipe
    mkfs.ext4 -q "/dev/$NVME" 16M
    refuses 'signature of type ext4' write_to "$NVME"
    refuses '--overwrite names' write_to "$NVME" --overwrite "$NULL"
    mount "/dev/$NVME" /mnt
    refuses 'mounted' write_to "$NVME"
    fairio bench "$NVME" alone -s none --ramp 0 --runtime 1
    umount /mnt
    e2fsck -fn "/dev/$NVME"
    write_to "$NVME" --overwrite "/dev/$NVME"
    same '' "$(blkid -p "/dev/$NVME")"
}

test_guard_protects_partitions_but_not_a_blank_one() {
    wipe
    partition
    refuses "has partitions (${NVME}p1)" write_to "$NVME"
    refuses '--overwrite names' write_to "$NVME" --overwrite "${NVME}p1"
    write_to "/dev/${NVME}p1"
    wipe
}

test_guard_protects_a_held_disk() {
    wipe
    modprobe loop
    losetup /dev/loop0 "/dev/$NVME"
    refuses 'held by loop0' write_to "$NVME"
    losetup -d /dev/loop0
}

test_guard_keeps_a_job_file_from_choosing_its_own_target() {
    wipe
    echo precious >file
    printf '[writer]\nrw=write\nsize=8k\nfilename=file\n' >stray.fio
    contains "$(fairio bench "$NVME" stray.fio -s none 2>&1)" "names file; its jobs use $NVME"
    same precious "$(cat file)"
}
