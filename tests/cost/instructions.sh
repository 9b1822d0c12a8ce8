# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Instructions per request. On the instant disk one takes a nanosecond, so that is 10^9 ÷ IOPS.

FIO_OPTIONS=(
    "--filename=/dev/$DISK" --direct=1 --ioengine=io_uring --rw=randread --bs=4k --iodepth=32
    --gtod_reduce=1 --cgroup_nodelete=1 --output-format=json --output=report
)
declare -A COST

# measure BATCH: fills COST for ours and for the peers.
measure() {
    local name device
    load_modules
    make_cgroup load
    device=$(<"/sys/block/$DISK/dev")
    # The first run of a boot pays for warming up, so none runs twice.
    for name in none none kyber mq-deadline bfq $SCHEDULERS io.cost; do
        if [ "$name" = io.cost ]; then
            use "$DISK" none
            echo "$device enable=1" >"$CGROUP/io.cost.qos"
            # A model so fast that it never throttles.
            echo "$device rbps=1000000000000 rseqiops=100000000 rrandiops=100000000" >"$CGROUP/io.cost.model"
        else
            use "$DISK" "$name"
        fi
        fio "${FIO_OPTIONS[@]}" --name=load --cgroup=load --number_ios=100000 \
            --iodepth_batch_submit="$1" --iodepth_batch_complete_min="$1"
        COST[$name]=$(jq '1e9 / .jobs[0].read.iops | round' report)
    done
    for name in "${!COST[@]}"; do note "$name ${COST[$name]}"; done | sort -nk3
    echo "$device enable=0" >"$CGROUP/io.cost.qos"
}

# at_most SCHEDULER PERCENT PEER
at_most() {
    [ $((COST[$1] * 100)) -le $((COST[$3] * $2)) ] || fail "$1 costs more than $2% of $3"
}

test_submitted_singly() {
    local name
    measure 1
    for name in $SCHEDULERS; do at_most "$name" 60 kyber; done
}

test_submitted_in_batches_of_16() {
    measure 16
    at_most mqflashfq 100 kyber
    at_most tabs 100 kyber
    at_most hbfq 90 bfq
    at_most acfq 90 bfq
}

# Prints the nanoseconds that the CPU has been busy, and the requests completed.
progress() {
    awk '/^now at/ { now = $3 } /idle_sleeptime|iowait_sleeptime/ { idle += $3 }
        FILENAME ~ /stat$/ { printf "%.0f %d\n", now - idle, $1 }' /proc/timer_list "/sys/block/$DISK/stat"
}

# with_cgroups COUNT: fills COST[NAME,COUNT] with what each scheduler adds to none. Every job sleeps
# after each batch, so that all of them get the one CPU many times a second.
with_cgroups() {
    local job name jobs=() before after none
    for job in $(seq "$1"); do
        mkdir "$CGROUP/$1.$job"
        jobs+=(--name=load "--cgroup=$1.$job")
    done
    use "$DISK" none
    fio "${FIO_OPTIONS[@]}" --norandommap --time_based --runtime=1h --iodepth=16 --iodepth_batch_submit=16 \
        --iodepth_batch_complete_min=16 --thinktime=100 --thinktime_blocks=16 --disk_util=0 "${jobs[@]}" &
    until grep -qs rbytes "$CGROUP/$1.$job/io.stat"; do sleep 1; done
    for name in none $SCHEDULERS; do
        use "$DISK" "$name"
        sleep 0.3
        read -ra before < <(progress)
        sleep 0.6
        read -ra after < <(progress)
        COST[$name,$1]=$(((after[0] - before[0]) / (after[1] - before[1])))
        : "${none:=${COST[none,$1]}}"
        note "$name with $1 cgroups ${COST[$name,$1]}"
        COST[$name,$1]=$((COST[$name,$1] - none))
    done
    tidy_up
}

test_a_thousand_busy_cgroups_against_four() {
    local name
    load_modules
    with_cgroups 4
    with_cgroups 1000
    for name in $SCHEDULERS; do at_most "$name,1000" 150 "$name,4"; done
}
