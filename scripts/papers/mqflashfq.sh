# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# mqFlashFQ: calibration (Table 2), the greatest cost against the mean (Fig. 4), and the composite
# workloads of Table 3 without garbage collection and with it (Figs. 6 and 7).

# shellcheck disable=SC2034 # for measure and scripts/reproduce
EXPERIMENTS=(
    profile table-2 figure-4:table-2
    table-3-{fresh,collecting}-{unequal,equal}:profile
)

# The paper shares by cost, and makes no promise of what a tenant keeps.
BY_COST='mqflashfq:isolate?=0'

# r is random and s sequential. An RW flow has a reader and a writer. Sizes are in KiB.
declare -A TABLE_3=(
    [A]='rWR16 rWR16 rRW16 rRW32 rRW64 rRW16'
    [B]='rWR16 rWR16 rRW16 rRW32 rRW64 rRW128'
    [C]='rWR16 rWR16 sRW16 sRW32 sRW64 sRW16'
    [D]='rWR16 rWR16 sRW16 sRW32 sRW64 sRW128'
    [E]='rWR16 rWR16 rRW16 rRW16 sRW64 sRW128'
    [F]='rWR16 rWR16 rRW16 sRW32 sRW64 sRW128'
)
declare -A WEIGHTS=([equal]='100 100 100 100 100 100' [unequal]='100 100 400 400 1600 1600')

# The virtual SSD's runs are so short that its usual cache would take a large part of their writes.
SMALL_CACHE=(--device cached --set write_cache.size_mib=8)

# job_file FLOWS WEIGHTS: each job has a region of its own, so that none reads another's cached data.
job_file() {
    local flows weights flow order direction job=0 region=$(($(span_mib) / 12))
    read -ra flows <<<"$1"
    read -ra weights <<<"$2"
    printf '%s\n' '[global]' ioengine=libaio direct=1 norandommap iodepth=64 "size=${region}m" ${SEED:+"randseed=$SEED"}
    for flow in "${!flows[@]}"; do
        order=${flows[flow]:0:1}
        for direction in read write; do
            case ${flows[flow]:1:2},$direction in RD,write | WR,read) continue ;; esac
            printf '%s\n' "[$direction$flow]" "cgroup=flow$flow" "cgroup_weight=${weights[flow]}" \
                "rw=$([ "$order" = s ] || echo rand)$direction" "bs=${flows[flow]:3}k" "offset=$((region * job++))m"
        done
    done
}

# Table 1: K of six flows read, and the rest write.
write_mixes() {
    local k flows=(rWR16 rWR16 rWR16 rWR16 rWR16 rWR16)
    for k in {0..6}; do
        [ "$k" = 0 ] || flows[6 - k]=rRD16
        job_file "${flows[*]}" "${WEIGHTS[equal]}" >"readers-$k.fio"
    done
}

# with_read_cost max|mean: the scheduler, with that of the costs that Table 2 found for a byte read.
with_read_cost() {
    fairio read-costs "$EARLIER/table-2.json" | jq -r -L "$PAPERS" --arg scheduler "$BY_COST" "include \"figures\"; $1"'
        | . as $cost | "\($scheduler):read_cost=" + ([range(9) | $cost * 4096 * pow(2; .) | round] | join(" "))'
}

# The paper's scheduler sits in the driver, which merges nothing. A merged request would be charged
# for its own size, and fio does not see that size.
without_merging() (
    sysfs=/sys/class/block/${DISK##*/}
    [ ! -e "$sysfs/partition" ] || sysfs+=/..
    setting=$sysfs/queue/nomerges
    before=$(<"$setting")
    trap 'echo "$before" >"$setting"' EXIT
    echo 2 >"$setting"
    "$@"
)

# composite STATE WEIGHTS
composite() {
    local load
    prepare_disk "$1" "${SMALL_CACHE[@]}"
    for load in {A..F}; do
        job_file "${TABLE_3[$load]}" "${WEIGHTS[$2]}" >"$load-$2.fio"
    done
    without_merging bench "table-3-$1-$2" {A..F}-"$2".fio --profile "$EARLIER/profile.toml" \
        -s "$BY_COST:timer_period_us=$((200 * TIME_SCALE))"
}

prepare_mixes() {
    slow_by 40
    prepare_disk fresh "${SMALL_CACHE[@]}"
    write_mixes
}

measure_profile() {
    slow_by 40
    prepare_disk fresh "${SMALL_CACHE[@]}"
    run_for 1 2
    fairio calibrate "$DISK" --sizes 16-128 --span-mib $((TIME_SCALE > 1 ? 2048 : SPAN_MIB)) \
        "${TIMES[@]}" ${OVERWRITE:+--overwrite "$DISK"} >profile.toml
}

measure_table_2() {
    prepare_mixes
    run_for 2 3
    bench table-2 readers-{0..6}.fio -s "$BY_COST"
}

measure_figure_4() {
    prepare_mixes
    run_for 2 3
    bench figure-4 readers-{1..5}.fio -s "$(with_read_cost max),$(with_read_cost mean)"
}

# Mixed loads make fewer requests than readers do, and a disk that collects serves fewer still.
measure_table_3_fresh_equal() { slow_by 10 && run_for 2 14 && composite fresh equal; }

# A forty-second of the disk is so few requests that those in flight at either end count.
measure_table_3_fresh_unequal() { slow_by 10 && run_for 2 28 && composite fresh unequal; }

measure_table_3_collecting_equal() { slow_by 4 && run_for 2 18 && composite collecting equal; }

measure_table_3_collecting_unequal() { slow_by 4 && run_for 2 18 && composite collecting unequal; }
