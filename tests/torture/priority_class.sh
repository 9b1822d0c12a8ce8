# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# io.prio.class, which Debian's own kernels lack.

test_a_cgroup_of_the_idle_class_gets_what_others_leave() {
    make_queueing_disk
    use test_slow mqflashfq
    make_cgroup db
    make_cgroup backup 1000
    echo idle >"$CGROUP/backup/io.prio.class"
    fio --filename=/dev/test_slow --direct=1 --ioengine=libaio --rw=randread --norandommap --time_based \
        --runtime=10 --cgroup_nodelete=1 --output-format=json --output=report \
        --name=db --cgroup=db --iodepth=16 --name=backup --cgroup=backup --iodepth=16
    note "$(jq -c '[.jobs[].read.total_ios]' report)"
    # By its weight the backup would get ten times as much as the database.
    holds report '[.jobs[].read.total_ios] | .[1] > 0 and .[1] < .[0] / 2'
}
