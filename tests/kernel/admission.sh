# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Who waits for room in the scheduler, and who must not.

test_writeback_does_not_sleep_with_a_journal_handle() {
    local writer stack seen=0 asleep=''
    # So slow that the writer has to sleep, even on a debug kernel.
    make_queueing_disk memory_backed=1 max_sectors=256 completion_nsec=100000000
    mkfs.ext4 -q -b 4096 -E nodiscard,assume_storage_prezeroed=1 /dev/test_slow
    mount /dev/test_slow /mnt
    use test_slow mqflashfq
    echo 32 >/sys/block/test_slow/queue/nr_requests
    dd if=/dev/zero of=/mnt/file bs=4k count=5000 conv=fsync &
    writer=$!
    while stack=$(cat /proc/$writer/stack 2>/dev/null); do
        [[ $stack != *ext4_?(do_)writepages* ]] || seen=1
        # A new file's pages are gathered under a handle, and only the last bio is sent without.
        [[ $stack != *'[fairio]'*ext4_bio_write_@(folio|page)* ]] || asleep=$stack
        sleep 0.02
    done
    wait $writer
    same 1 $seen
    same '' "$asleep"
}

test_metadata_goes_at_once_and_is_charged_to_its_tenant() {
    load_modules
    make_disk files memory_backed=1
    mkfs.ext4 -q /dev/test_files
    mount /dev/test_files /mnt
    mkdir /mnt/{1..50}
    umount /mnt
    mount -o ro /dev/test_files /mnt
    make_cgroup light 1
    use test_files mqflashfq 'read_cost=7 7 7 7 7 7 7 7 7'
    # Read-ahead of inodes is not marked as metadata, and passes only where there is another tenant.
    fio --name=other --filename=/dev/test_files --direct=1 --rw=randread --rate_iops=50 --time_based \
        --runtime=1h --output=report &
    goes_on test_files 5
    in_cgroup light find /mnt >/dev/null
    [ "$(stat_of light test_files requests)" -ge 50 ]
    [ "$(stat_of light test_files cost)" -ge 350 ]
    same 0 "$(stat_of light test_files wait_us)"
}
