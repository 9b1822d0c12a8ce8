# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The disk of an experiment: $DEVICE, or a virtual SSD, in a known state.

# The part of the disk that the jobs use.
SPAN_MIB=16384

# slow_by FACTOR: sets TIME_SCALE. The next virtual SSD is so many times slower than its profile, so
# that the guest's CPU is no limit.
slow_by() {
    TIME_SCALE=$1
    [ -z "$DEVICE" ] || TIME_SCALE=1
}

# run_for VIRTUAL_RAMP VIRTUAL_RUNTIME: sets TIMES. A real disk is fast enough to be given longer.
run_for() {
    [ -z "$DEVICE" ] || set -- 5 30
    TIMES=(--ramp "${RAMP:-$1}" --runtime "${RUNTIME:-$2}")
}

# fairio loads installed modules by itself.
load_modules() {
    local name
    [ -d /modules ] || return 0
    for name in fairio mqflashfq hbfq acfq tabs; do
        [ -e "/sys/module/$name" ] || insmod "/modules/$name.ko"
    done
}

# on_whole_disk PATTERN [OPTION]...: one pass over $DEVICE, behind fairio bench's write guard.
on_whole_disk() {
    printf '%s\n' '[prepare]' direct=1 ioengine=libaio iodepth=16 bs=1m "rw=$1" "${@:2}" >prepare.fio
    fairio bench "$DEVICE" prepare.fio -s none ${OVERWRITE:+--overwrite "$DEVICE"} >/dev/null
    # The guard has let this disk be overwritten, and need not judge our own data.
    OVERWRITE=1
    rm prepare.fio
}

# prepare_disk fresh|collecting [OPTION]...: sets DISK. A fresh disk has free flash for all that is
# written. The options are ssd-emu's.
prepare_disk() {
    if [ -z "$DEVICE" ]; then
        start_virtual_ssd "$@"
    elif [ "$1" = fresh ]; then
        on_whole_disk trim bs=64m ioengine=psync
        on_whole_disk write "size=$(span_mib)m"
    else
        on_whole_disk write
        on_whole_disk randwrite bs=128k
    fi
    DISK=${DEVICE:-$(<virtual-ssd)}
}

span_mib() {
    local whole
    whole=$(($(blockdev --getsize64 "${DEVICE:-$DISK}") >> 20))
    echo $((whole < SPAN_MIB ? whole : SPAN_MIB))
}

stop_virtual_ssd() {
    [ -n "${SERVER:-}" ] || return 0
    kill "$SERVER"
    wait "$SERVER"
    rm virtual-ssd
    SERVER=
}

start_virtual_ssd() {
    local state=()
    [ "$1" = fresh ] ||
        state=(--set geometry.blocks_per_plane=128 --set initial.state=steady --set initial.fill=0.7)
    stop_virtual_ssd
    trap stop_virtual_ssd EXIT
    modprobe ublk_drv
    /src/ssd-emu "${@:2}" "${state[@]}" --time-scale "$TIME_SCALE" --no-data \
        --request-kib 128 --summary "$EXPERIMENT-ssd.json" >virtual-ssd &
    SERVER=$!
    until [ -s virtual-ssd ]; do
        kill -0 $SERVER
        sleep 0.2
    done
}

# bench NAME ARGUMENT...: leaves NAME.json.
bench() {
    fairio bench "$DISK" "${TIMES[@]}" --output "$1.json" ${OVERWRITE:+--overwrite "$DISK"} "${@:2}" >"$1.txt"
}

# built_in SCENARIO...: writes each as a job file that stays within the span.
built_in() {
    local name
    for name; do
        printf '%s\n' '[global]' "size=$(span_mib)m" ${SEED:+"randseed=$SEED"} "$(fairio scenarios "$name")" >"$name.fio"
    done
}
