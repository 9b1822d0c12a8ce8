# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# fairio follow, weight, status and top.

# weighs CGROUP CONTENTS
weighs() { [ "$(cat "$CGROUP/$1/io.fair.weight" 2>/dev/null)" = "$2" ]; }

# Sets follower.
start_following() {
    fairio follow &
    follower=$!
}

# Returns once the service has dealt with all that came before.
barrier() {
    mkdir -p "$CGROUP/zz-barrier"
    local weight=$((RANDOM % 9000 + 101))
    echo $weight >"$CGROUP/zz-barrier/io.weight"
    eventually weighs zz-barrier "default $weight"
}

test_follow_copies_old_new_nested_and_per_disk_weights() {
    local number
    number=$(cat "/sys/block/$NULL/dev")
    mkdir "$CGROUP/old"
    echo 200 >"$CGROUP/old/io.weight"
    start_following
    eventually test -e /run/fairio/follow.lock
    modprobe -a fairio bfq
    eventually weighs old 'default 200'
    mkdir -p "$CGROUP/new/child"
    echo +io >"$CGROUP/new/cgroup.subtree_control"
    echo 400 >"$CGROUP/new/child/io.bfq.weight"
    eventually weighs new/child 'default 400'
    echo "$number enable=0" >"$CGROUP/io.cost.qos"
    echo "$number 50" >"$CGROUP/old/io.weight"
    eventually weighs old "default 200"$'\n'"$number 50"
    echo "$number default" >"$CGROUP/old/io.weight"
    eventually weighs old 'default 200'
    refuses 'running already' fairio follow
    modprobe -r fairio
    modprobe fairio
    eventually weighs old 'default 200'
}

test_follow_lets_a_direct_weight_win_across_a_restart() {
    modprobe fairio
    mkdir "$CGROUP"/{written,pinned,followed}
    start_following
    echo 700 >"$CGROUP/written/io.fair.weight"
    same 'default 100 (set directly)' "$(fairio weight pinned 100)"
    echo 200 | tee "$CGROUP"/{written,pinned,followed}/io.weight
    eventually weighs followed 'default 200'
    kill -KILL $follower
    echo 300 | tee "$CGROUP"/{written,pinned,followed}/io.weight
    contains "$(fairio status)" 'io.weight (not copied yet)'
    start_following
    barrier
    fairio status --json >status.json
    holds status.json '.following and [.cgroups[1:4][] | .path, .weight, .origin] ==
        ["/followed", 300, "io_weight", "/pinned", 100, "direct", "/written", 700, "direct"]'
    same 'default 300 (io.weight)' "$(fairio weight "$CGROUP/written" --follow)"
    echo 400 >"$CGROUP/written/io.weight"
    eventually weighs written 'default 400'
    refuses 'from 1 to 10000' fairio weight pinned 0
    refuses 'there is no cgroup' fairio weight ../.. 5
}

test_follow_recovers_from_lost_events_and_then_sleeps() {
    local limit=/proc/sys/fs/inotify/max_queued_events usual before
    usual=$(cat $limit)
    modprobe fairio
    echo 8 >$limit
    start_following
    barrier
    echo "$usual" >$limit
    kill -STOP $follower
    mkdir "$CGROUP"/lost{1..20}
    echo 250 >"$CGROUP/lost20/io.weight"
    kill -CONT $follower
    eventually weighs lost20 'default 250'
    barrier
    sleep 1
    before=$(grep ctxt "/proc/$follower/status")
    sleep 1
    same "$before" "$(grep ctxt "/proc/$follower/status")"
}

test_top_and_prometheus_show_a_busy_cgroup() {
    refuses "run 'fairio attach'" fairio top
    fairio attach "$NULL"
    mkdir -p "$CGROUP"/{a,b/inner}
    fairio weight b/inner 7 --device "$NULL"
    fairio weight b 300
    fio --filename "/dev/$NULL" --direct 1 --rate_iops 20 --time_based --runtime 600 \
        --cgroup_nodelete 1 --name a --cgroup a --name b --cgroup b/inner --bs 36k >/dev/null &
    eventually grep -qs 'requests=[0-9]\{2\}' "$CGROUP/a/io.fair.stat"
    fairio top --interval 2 --count 1 --json >top.json
    kill $!
    wait
    holds top.json '[.flows[] | .cgroup, .weight, .wanted_share] == ["/b/inner", 7, 0.75, "/a", 100, 0.25]'
    holds top.json '.flows[0] | .share > 0.8 and (.bytes_per_s / .iops / 36864 | round) == 1'
    fairio status --prometheus -o fairio.prom
    contains "$(cat fairio.prom)" "fairio_weight{cgroup=\"/b/inner\",disk=\"$NULL\"} 7"
    grep -q "^fairio_requests_total{cgroup=\"/a\",disk=\"$NULL\"} [1-9]" fairio.prom
}
