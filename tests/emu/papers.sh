# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What scripts/reproduce runs, given a device. The runs are too short for their figures to count.

test_papers_refuse_a_disk_that_holds_data() {
    make_disk used memory_backed=1 discard=1
    mkfs.ext4 -q /dev/test_used
    refuses ext4 /src/papers/measure hbfq . /dev/test_used
    e2fsck -fn /dev/test_used
}

test_papers_give_a_row_for_each_load() {
    make_disk blank memory_backed=1 discard=1 irqmode=2 completion_nsec=20000000 hw_queue_depth=16
    RAMP=0 RUNTIME=2 /src/papers/measure hbfq . /dev/test_blank
    /src/papers/rows hbfq . >rows
    same 3 "$(grep -cE '^H\+BFQ.*[|]( [0-9]+\.[0-9]{3},?){3}$' rows)"
    same none "$(scheduler_of test_blank)"
}
