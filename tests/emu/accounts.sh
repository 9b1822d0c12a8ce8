# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What the accounts say on the emulated SSD, against what happened.
# shellcheck disable=SC2016 # the commands that ssd-emu runs expand $DISK

on_ssd() { emu -d cached --set geometry.channels=2 --set write_cache.size_mib=16 -t 10 --no-data -- bash -ec "$1"; }

make_database_and_job() {
    load_modules
    make_cgroup db 1000
    make_cgroup jobs
    make_cgroup jobs/nightly
}

export TENANTS='--direct=1 --time_based --cgroup_nodelete=1 --output-format=json --size=1g'

# is_as_under_none PERCENT FIGURE
is_as_under_none() {
    local none observing
    none=$(jq "$2" none.json) observing=$(jq "$2" mqflashfq.json)
    note "$2: $none under none, and $observing while observing"
    within "$1" "$none" "$observing"
}

test_observing_holds_nothing_and_names_the_backup() {
    make_database_and_job
    on_ssd 'for scheduler in none mqflashfq; do
        [ $scheduler = none ] || fairio attach $DISK --observe
        fio $TENANTS --filename=/dev/$DISK --runtime=2 --output=$scheduler.json --name=db --cgroup=db --rw=randread \
            --name=backup --cgroup=jobs/nightly --bs=1m --ioengine=libaio --iodepth=4 --offset=1g
    done
    fairio status --json >status.json'
    is_as_under_none 2 '[.jobs[].read.bw_bytes] | add'
    # The database makes a hundred requests, whose number varies by 6% under none itself.
    is_as_under_none 15 '.jobs[0].read.iops'
    jq '.cgroups | map({(.path): (.counters[]?)}) | add' status.json >accounts.json
    note "$(jq -c 'map_values({lost_us, caused_us})' accounts.json)"
    holds accounts.json 'all(.[]; .held_us == 0)'
    holds accounts.json '.["/db"].lost_us > 1.7e6 and .["/jobs/nightly"].caused_us > 0.9 * .["/db"].lost_us'
    holds accounts.json '.["/jobs/nightly"].lost_us < 0.2e6'
}

test_a_stall_and_its_cause_can_be_found_after_the_job_has_gone() {
    local began found
    make_database_and_job
    on_ssd 'fairio attach $DISK --observe
        fairio watch 2>journal &
        fio $TENANTS --filename=/dev/$DISK --runtime=7 --name=log --cgroup=db --rw=write --sync=1 --fsync=1 >/dev/null &
        sleep 2
        date +%s >began
        fio $TENANTS --filename=/dev/$DISK --runtime=2 --name=job --cgroup=jobs/nightly --rw=write --bs=1m \
            --ioengine=libaio --iodepth=4 --offset=1g >/dev/null
        rmdir /sys/fs/cgroup/jobs/nightly
        wait $!
        kill %1'
    note "$(<journal)"
    same 1 "$(wc -l <journal)"
    # What it did since the service last looked has passed to its parent.
    grep -qE '"/db" lost .*; caused by "/jobs/nightly" [0-9]+%(, "/jobs" [0-9]+%)?$' journal
    began=$(<began) found=$(date -ud "$(sed 's/.* from \([^T]*\)T\([^Z]*\)Z.*/\1 \2/' journal)" +%s)
    [[ $found -ge $((began - 1)) && $found -le $((began + 1)) ]] || fail "it began at $began, not at $found"
}

test_holds_turns_and_debts_are_traced_with_their_reasons() {
    local tracing=/sys/kernel/tracing id
    make_database_and_job
    echo 1 >$tracing/events/fairio/enable
    on_ssd 'echo mqflashfq >/sys/block/$DISK/queue/scheduler
        fio $TENANTS --filename=/dev/$DISK --runtime=1 --name=db --cgroup=db --rw=randread \
            --name=backup --cgroup=jobs/nightly --bs=1m --direct=0 --offset=1g >/dev/null'
    echo 0 >$tracing/events/fairio/enable
    id=$(stat -c %i "$CGROUP/jobs/nightly")
    grep -m1 "fairio_hold: [0-9,]* cgroup=$id begin reason=debt" $tracing/trace
    grep -m1 "fairio_debt: [0-9,]* cgroup=$id reason=page-cache bytes=[1-9]" $tracing/trace
    grep -m1 "fairio_turn: [0-9,]* cgroup=$(stat -c %i "$CGROUP/db") begin reason=short" $tracing/trace
}

test_a_sync_and_a_shared_file_do_not_wait_for_a_held_tenant() {
    /src/tests/run waiting 'ext4_(syncs|shared_file)' >figures || fail "$(<figures)"
    sed -n 's/^ *\(.* under none.*\)/note: \1/p' figures
}
