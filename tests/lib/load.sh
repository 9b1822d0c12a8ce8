# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A load that checks every byte that it writes.

# verify_jobs TARGET [OPTION]...: prints a job file for three cgroups, which it makes if need be.
verify_jobs() {
    local target=$1 entry
    for entry in light:1 plain:100 heavy:400; do
        [ -d "$CGROUP/${entry%:*}" ] || make_cgroup "${entry%:*}" "${entry#*:}"
    done
    printf '%s\n' '[global]' "filename=$target" ioengine=libaio direct=1 rw=randwrite size=2m \
        bsrange=4k-32k verify=crc32c verify_fatal=1 verify_backlog=32 verify_state_save=0 \
        serialize_overlap=1 cgroup_nodelete=1 "randseed=$SEED" "${@:2}" \
        '[light]' cgroup=light offset=0 size=256k \
        '[plain]' cgroup=plain offset=4m iodepth=64 \
        '[heavy]' cgroup=heavy offset=8m iodepth=8 sync=1
}

check_report() {
    sed -n '/^{/,$p' report >report.json
    holds report.json '.jobs | all(.error == 0) and any(.read.total_ios > 0)'
}

# verify TARGET [OPTION]...: writes and reads back, once.
verify() {
    verify_jobs "$@" >verify.fio
    fio --output-format=json --output=report verify.fio
    check_report
}

completed_on() { awk '{ print $1 + $5 }' "/sys/block/$1/stat"; }

has_advanced() { [ "$(completed_on "$1")" -gt "$2" ]; }

# goes_on DISK [REQUESTS]: waits for the load to complete more requests.
goes_on() {
    (eventually has_advanced "$1" $(($(completed_on "$1") + ${2:-20}))) && return
    grep -s . "/sys/block/$1/queue"/{scheduler,iosched/*} \
        "/sys/kernel/debug/block/$1"/{state,hctx*/{state,dispatch,busy}}
    fail "$1 has stalled"
}

# start_load DISK [OPTION]...: verifies the disk, or $TARGET on it, until stop_load.
start_load() {
    # The emulated CPUs are the limit, and the case's own steps should get them first.
    verify_jobs "${TARGET:-/dev/$1}" time_based runtime=2h nice=10 "${@:2}" >load.fio
    fio --output-format=json --output=report load.fio &
    LOAD=$!
    goes_on "$1" 200
}

stop_load() {
    kill -TERM "$LOAD" || fail "the load had stopped by itself: $(cat report)"
    # fio's status is not 0 after a signal. Its report tells whether anything failed.
    wait "$LOAD" || true
    check_report
}

# under_each DISK COMMAND...: runs COMMAND under each scheduler, and sees that the load survives.
under_each() {
    local disk=$1 scheduler
    for scheduler in $SCHEDULERS; do
        echo "under $scheduler"
        use "$disk" "$scheduler"
        # The load is too slow to reach TABS's usual threshold.
        [ "$scheduler" != tabs ] || use "$disk" tabs threshold=20 epoch_ms=200
        goes_on "$disk"
        "${@:2}"
        goes_on "$disk"
    done
}
