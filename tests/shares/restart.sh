# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Two CPUs that share a device with room for one request.

# When a SCSI device has room again, it leaves the choice of hardware queues to blk-mq.
test_a_request_that_found_the_device_full_is_sent_later() {
    local disk=sda scheduler
    load_modules
    modprobe sd_mod
    modprobe scsi_debug submit_queues=2 ndelay=5000000
    eventually test -b /dev/$disk
    echo 1 >"/sys/block/$disk/device/queue_depth"
    for scheduler in $SCHEDULERS; do
        use "$disk" "$scheduler"
        rm -f ended
        fio "--filename=/dev/$disk" --direct=1 --rw=randread --number_ios=100 --output=report \
            --name=first --cpus_allowed=0 --name=second --cpus_allowed=1 && touch ended &
        eventually test -e ended
    done
    use "$disk" none
    eventually rmmod scsi_debug
}
