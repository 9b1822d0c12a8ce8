# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Instructions per request. On the instant disk one takes a nanosecond, so that is 10^9 ÷ IOPS.

FIO_OPTIONS=(
    "--filename=/dev/$DISK" --direct=1 --ioengine=io_uring --rw=randread --bs=4k --iodepth=32
    --gtod_reduce=1 --cgroup_nodelete=1 --output-format=json --output=report
)
declare -A COST RATE

# measure BATCH: fills COST for ours and for the peers.
measure() {
    local name device
    load_modules
    make_cgroup load
    device=$(<"/sys/block/$DISK/dev")
    # The first run of a boot pays for warming up, so none runs twice.
    for name in none none kyber mq-deadline bfq $SCHEDULERS io.cost io.max; do
        if [ "$name" = io.cost ]; then
            use "$DISK" none
            echo "$device enable=1" >"$CGROUP/io.cost.qos"
            # A model so fast that it never throttles.
            echo "$device rbps=1000000000000 rseqiops=100000000 rrandiops=100000000" >"$CGROUP/io.cost.model"
        elif [ "$name" = io.max ]; then
            echo "$device enable=0" >"$CGROUP/io.cost.qos"
            echo "$device riops=100000000" >"$CGROUP/load/io.max"
        else
            use "$DISK" "$name"
        fi
        fio "${FIO_OPTIONS[@]}" --name=load --cgroup=load --number_ios=100000 \
            --iodepth_batch_submit="$1" --iodepth_batch_complete_min="$1"
        COST[$name]=$(jq '1e9 / .jobs[0].read.iops | round' report)
    done
    for name in "${!COST[@]}"; do note "$name ${COST[$name]}"; done | sort -nk3
}

# at_most SCHEDULER PERCENT PEER
at_most() {
    [ $((COST[$1] * 100)) -le $((COST[$3] * $2)) ] || fail "$1 costs more than $2% of $3"
}

test_submitted_singly() {
    local name
    measure 1
    for name in $SCHEDULERS; do at_most "$name" 60 kyber; done
    at_most mqflashfq 120 none
}

test_submitted_in_batches_of_16() {
    measure 16
    at_most mqflashfq 114 none
    at_most tabs 100 kyber
    at_most hbfq 90 bfq
    at_most acfq 90 bfq
}

# Prints the nanoseconds that the CPU has been busy, and the requests completed. Idle time is exact
# to 10 ms, where the kernel's own count of busy time is sampled.
progress() {
    local idle iowait reads
    read -r _ _ _ _ idle iowait _ </proc/stat
    read -r reads _ <"/sys/block/$DISK/stat"
    echo $((${EPOCHREALTIME/./} * 1000 - (idle + iowait) * 10000000)) "$reads"
}

has_processes() { sleep 0.5 && [ "$(cat "$CGROUP"/all/*/cgroup.procs | wc -l)" = "$1" ]; }

# A job that is preempted keeps its batch's tags until a thousand others have run. Whether the tags then
# run out is a matter of chance, under any scheduler, and costs more than the scheduler does.
steady_the_machine() {
    local sched=/sys/kernel/debug/sched sampler=/sys/module/damon_stat/parameters/enabled
    # shellcheck disable=SC2064 # the slice as it is now
    trap "echo WAKEUP_PREEMPTION >$sched/features; echo $(<$sched/base_slice_ns) >$sched/base_slice_ns" EXIT
    echo NO_WAKEUP_PREEMPTION >$sched/features
    echo 20000000 >$sched/base_slice_ns
    # It walks the jobs' memory now and then.
    [ ! -e $sampler ] || echo N >$sampler
}

# Starts 1,000 jobs, in a cgroup each. Every job sleeps after each batch, so that all of them get the
# one CPU several times a second.
start_a_thousand_jobs() {
    local job jobs=()
    # The jobs count as one for the CPU. Otherwise this shell gets a thousandth of it.
    echo +cpu >"$CGROUP/cgroup.subtree_control"
    make_cgroup all
    echo 1 >"$CGROUP/all/cpu.weight"
    for job in {1..1000}; do
        make_cgroup "all/$job"
        jobs+=(--name=load "--cgroup=all/$job")
    done
    # Jobs that had started would keep the rest from entering their cgroups.
    echo 1 >"$CGROUP/all/cgroup.freeze"
    # io_uring would answer a scheduler switch by starting threads, for seconds.
    fio "${FIO_OPTIONS[@]}" --ioengine=libaio --norandommap --time_based --runtime=1h --iodepth=16 \
        --iodepth_batch_submit=16 --iodepth_batch_complete_min=16 --thinktime=100 --thinktime_blocks=16 \
        --disk_util=0 "${jobs[@]}" &
    eventually has_processes 1000
    echo 0 >"$CGROUP/all/cgroup.freeze"
    eventually grep -qs rbytes "$CGROUP/all/1000/io.stat"
    # It polls its jobs, at a cost that does not go with the requests.
    kill -STOP $!
    steady_the_machine
}

gather_in_four_cgroups() {
    local job pid
    use "$DISK" none
    echo 1 >"$CGROUP/all/cgroup.freeze"
    for job in {5..1000}; do
        read -r pid <"$CGROUP/all/$job/cgroup.procs"
        echo "$pid" >"$CGROUP/all/$((job % 4 + 1))/cgroup.procs"
    done
    echo 0 >"$CGROUP/all/cgroup.freeze"
}

# spell SCHEDULER: prints the instructions for each request, and the requests a second.
spell() {
    local before after
    use "$DISK" "$1"
    sleep 0.4
    read -ra before < <(progress)
    sleep 0.6
    read -ra after < <(progress)
    echo $(((after[0] - before[0]) / (after[1] - before[1]))) $(((after[1] - before[1]) * 10 / 6))
}

# own_parts CGROUPS NAME...: fills COST[NAME,CGROUPS] with what each scheduler adds to none, as the
# median of three turns.
own_parts() {
    local name total none rate
    for _ in 1 2 3; do
        for name in none "${@:2}"; do spell "$name" >>"$name.$1"; done
    done
    for name in none "${@:2}"; do
        read -r total rate < <(sort -n "$name.$1" | sed -n 2p)
        RATE[$name,$1]=$rate
        COST[$name,$1]=$((total - ${none:=$total}))
        note "$name with $1 cgroups: $total ($(cut -d' ' -f1 "$name.$1" | xargs)), of which" \
            "${COST[$name,$1]} its own; $rate requests a second"
    done
}

# Prints the instructions of the timer's longest run in half a second, to the nearest thousand.
longest_timer_run() {
    local tracing=/sys/kernel/debug/tracing
    use "$DISK" mqflashfq
    echo 1 | tee $tracing/events/timer/hrtimer_expire_{entry,exit}/enable >/dev/null
    sleep 0.5
    echo 0 >$tracing/events/timer/enable
    awk '{ for (i = 1; i < NF; i++) if ($(i + 1) ~ /^hrtimer_expire/) us = $i * 1e6 }
        /_entry/ { began = /timer_fired/ ? us : 0 }
        /_exit/ && began && us - began > most { most = us - began }
        END { printf "%.0f000", most; exit !most }' $tracing/trace
}

# many_against_four NAME...
many_against_four() {
    local name
    own_parts 1000 "$@"
    gather_in_four_cgroups
    own_parts 4 "$@"
    for name; do
        at_most "$name,1000" 150 "$name,4"
        # A scheduler could also look cheap by leaving the disk idle.
        [ $((RATE[$name,1000] * 2)) -ge "${RATE[$name,4]}" ] || fail "$name lost half its throughput"
    done
}

test_a_thousand_busy_cgroups_under_mqflashfq() {
    local longest
    load_modules
    start_a_thousand_jobs
    longest=$(longest_timer_run)
    note "the timer's longest run: $longest"
    many_against_four kyber mqflashfq
    [ "$longest" -le 20000 ] || fail "the timer ran for $longest instructions"
    at_most mqflashfq,1000 80 kyber,1000
    at_most mqflashfq,4 80 kyber,4
}

# The milliseconds of CPU time that a command takes.
cpu_time() {
    local TIMEFORMAT='%3U %3S'
    { time "$@" >output; } 2>&1 | awk '{ printf "%.0f\n", ($1 + $2) * 1000 }'
}

test_top_and_the_metrics_with_a_thousand_cgroups() {
    local job top metrics
    load_modules
    use "$DISK" mqflashfq
    make_cgroup all
    for job in {1..1000}; do
        make_cgroup "all/$job"
        in_cgroup "all/$job" dd if="/dev/$DISK" of=/dev/null count=1 iflag=direct status=none
    done
    top=$(cpu_time fairio top --interval 1 --count 1) metrics=$(cpu_time fairio status --prometheus)
    note "top, with two samples: $top ms; the metrics: $metrics ms, for $(grep -vc '^#' output) series"
    [[ $top -lt 1000 && $metrics -lt 1000 ]] || fail 'each should take under a second'
}

test_a_thousand_busy_cgroups_under_the_others() {
    load_modules
    start_a_thousand_jobs
    many_against_four hbfq acfq tabs
}
