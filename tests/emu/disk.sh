# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# ssd-emu as a disk.
# shellcheck disable=SC2016 # the commands that ssd-emu runs expand $DISK

emu() {
    modprobe ublk_drv
    /src/ssd-emu --summary summary.json "$@"
}

test_data_survives_writes_flushes_and_a_restart() {
    local job='fio --name=a --filename=/dev/$DISK --direct=1 --ioengine=libaio --iodepth=16 --size=4m \
        --rw=randwrite --bsrange=512-64k --fsync=20 --verify=crc32c --numjobs=2 --offset_increment=4m'
    emu -d cached --data image -- sh -c "$job"
    holds summary.json '.flash.host_pages_written > 0'
    emu -d cached --data image -- sh -c "$job --verify_only"
}

test_only_fua_and_flush_pass_the_cache() {
    local write='fio --name=a --filename=/dev/$DISK --direct=1 --rw=write --bs=16k --number_ios=10' case
    for case in :0 --sync=1:10 --end_fsync=1:10; do
        emu -d cached -- sh -c "$write ${case%:*}"
        holds summary.json ".flash.host_pages_written == ${case#*:}"
    done
}

test_a_discard_reads_back_as_zeros() {
    emu -d flin-paper -- sh -ec '
        dd if=/dev/urandom of=/dev/$DISK bs=64k count=1 oflag=direct
        blkdiscard -l 1073741824 /dev/$DISK
        dd if=/dev/$DISK of=back bs=64k count=1 iflag=direct'
    head -c 65536 /dev/zero | cmp - back
}

test_a_signal_removes_the_disk_under_load() {
    modprobe ublk_drv
    /src/ssd-emu -d flin-paper -t 20 --no-data >path &
    local server=$!
    eventually test -s path
    same 2 "$(find "/sys/block/$(basename "$(<path)")/mq" -mindepth 1 -maxdepth 1 | wc -l)"
    fio --name=a --filename="$(<path)" --direct=1 --ioengine=libaio --iodepth=64 --rw=randwrite &
    sleep 1
    kill $server
    wait $server
    [ ! -e "$(<path)" ]
    same '' "$(ls /sys/class/ublk-char)"
}

test_the_status_is_the_commands() {
    refuses 'cannot run' emu -d flin-paper -- no-such-program
    local status=0
    emu -d flin-paper -- sh -c 'exit 7' || status=$?
    same 7 $status
}

test_it_says_when_it_falls_behind() {
    emu -d flin-paper -t 0.01 --no-data -- sh -c \
        'fio --name=a --filename=/dev/$DISK --direct=1 --rw=randread --number_ios=500' 2>said
    contains "$(<said)" 'behind the model'
}

test_throughput_agrees_with_replay() {
    local scale=20 load real modelled
    for load in 'rw=randread iodepth=1' 'rw=randread iodepth=32' 'rw=randrw rwmixread=70 iodepth=32'; do
        # shellcheck disable=SC2086 # a list of options
        printf '%s\n' '[a]' ioengine=libaio direct=1 norandommap bs=8k number_ios=4000 $load >job
        emu -d flin-paper -t $scale --no-data -- sh -c \
            'fio --filename=/dev/$DISK --output-format=json --output=report job'
        real=$(jq ".jobs[0] | (.read.iops + .write.iops) * $scale | round" report)
        modelled=$(fairio replay job --json | jq '.runs[0].flows[0].iops | round')
        note "$load: $real IOPS through ssd-emu, $modelled through replay"
        within 10 "$modelled" "$real"
    done
}

test_weights_hold_whatever_schedules_inside_the_disk() {
    local inside
    load_modules
    for inside in ooo flin cars; do
        emu -d flin-paper -s $inside -t 10 --no-data --set geometry.channels=1 -- sh -c \
            'fairio bench $DISK weights -s mqflashfq --ramp 1 --runtime 11 --output result.json'
        note "$inside: $(jq '.scenarios[0].runs[0].steady_share_error' result.json) share error"
        holds result.json '.scenarios[0].runs[0].steady_share_error <= 0.05'
    done
}
