# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What the second tenant does. disturb_NAME goes on until it is killed, in one process.

second_fio() {
    exec fio --name=second --directory=/mnt/second --thread --time_based --runtime=1h --rw=write "$@"
}

disturb_buffered() { second_fio --bs=1m --size=512m; }
disturb_direct() { second_fio --bs=1m --size=512m --direct=1 --ioengine=libaio --iodepth=4; }
disturb_rewrites() { second_fio --bs=1m --size=64m --direct=1 --ioengine=libaio --iodepth=4; }
disturb_fsyncs() { second_fio --bs=4k --size=16m --fsync=1 --numjobs=16 --fallocate=none; }

disturb_files() {
    local count text
    printf -v text '%16383s' ''
    for ((count = 0; ; count++)); do
        ((count % 1000)) || mkdir /mnt/second/$((count / 1000))
        echo "$text" >/mnt/second/$((count / 1000))/$count
    done
}

# Leaves 4,096 holes of 64 KiB, so that a trim is as many requests.
prepare_discards() {
    fallocate -l 512m /mnt/second/holes
    fio --name=holes --filename=/mnt/second/holes --ioengine=falloc --rw=trim:64k --bs=64k --io_size=256m
}

# ext4 skips what it has trimmed, unless the least length has gone down.
disturb_discards() {
    while :; do
        fstrim -m 65536 /mnt/second
        fstrim -m 32768 /mnt/second
    done
}

COMPLETIONS=/sys/kernel/tracing/events/block/block_rq_complete

# XFS ends the writeback of tens of megabytes at once, so the page cache is too coarse a meter for a
# large file. This sums the completed writes that nobody waits for.
count_writeback() {
    grep -q '^hist' $COMPLETIONS/trigger || echo 'hist:keys=error:vals=nr_sector if rwbs == "W"' >$COMPLETIONS/trigger
}

# progress NAME PID: prints the time, and the discards or the KiB that have reached the disk. A buffered
# writer's own rate says only how fast it fills memory.
progress() {
    local now
    read -r now _ </proc/uptime
    case $1 in
    '') echo "$now 0" ;;
    discards) awk -v now="$now" '{ print now, $12 }' "/sys/block/$EMU/stat" ;;
    buffered | backup)
        count_writeback
        awk -v now="$now" '/^[{] error: +0 / { sum = $NF } END { printf "%s %.0f\n", now, sum / 2 }' $COMPLETIONS/hist
        ;;
    *)
        awk -v now="$now" '/^write_bytes/ { sum += $2 } /^file_(dirty|writeback) / { sum -= $2 }
            END { printf "%s %.0f\n", now, sum / 1024 }' "/proc/$2/io" "$CGROUP/second/memory.stat"
        ;;
    esac
}
