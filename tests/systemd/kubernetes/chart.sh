# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The chart, as the package installs it. Each case builds on those before it.

CHART=/usr/share/doc/fairio/chart
READ=(fio --name reader --direct 1 --ioengine libaio --iodepth 32 --rw randread --size 32m
    --invalidate 0 --time_based --runtime 10000 --filename /mnt/file)

chart() { helm --namespace kube-system "$@"; }

is_on() { [ "$(scheduler_of "$1")" = "$2" ]; }

weighs() { patiently grep -qsx "default $2" "$1/io.fair.weight"; }

has_logged() { agent_log | grep -F "$1"; }

reads_of() { sed -n "s/^$(<"/sys/block/$DATA/dev") .*rios=\([0-9]*\).*/\1/p" "/run/pod-$1/io.stat"; }

is_reading() { [ "$(reads_of "$1")" -gt 100 ]; }

is_writing() { grep -qE 'wios=[0-9]{3}' "/run/pod-$1/io.stat"; }

# ratio FIRST SECOND RATIO: the second pod reads so many times as much as the first, within 10%.
ratio() {
    local first second
    sleep 4
    first=$(reads_of "$1") second=$(reads_of "$2")
    sleep 30
    first=$(($(reads_of "$1") - first)) second=$(($(reads_of "$2") - second))
    note "wanted 1:$3, measured 1:$(jq -n "100 * $second / $first | round / 100") ($first:$second requests)"
    within 10 "$3" "$(jq -n "$second / $first")"
}

test_1_the_cluster_starts() {
    echo kyber >"/sys/block/$DATA/queue/scheduler"
    mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=1 -N 256 -J size=8 "/dev/$DATA" 512m
    mount "/dev/$DATA" /mnt
    dd if=/dev/zero of=/mnt/file bs=1M count=32 conv=fsync
    start_cluster
    note "$(kubelet --version), $(containerd --version | cut -d' ' -f1,3), $(etcd --version | head -n 1)"
}

test_2_a_node_without_the_modules_says_so() {
    local dir
    dir=/lib/modules/$(uname -r)/updates
    # shellcheck disable=SC2064 # the variable is gone by then
    trap "umount $dir" EXIT
    mount -t tmpfs none "$dir"
    chart install fairio $CHART --set "disks={$DATA}"
    patiently agent '.status.containerStatuses[0] | (.lastState + .state).terminated.message | contains("lacks fairio'\''s modules")'
    same kyber "$(scheduler_of "$DATA")"
}

test_3_it_observes_by_default_and_serves_the_metrics() {
    local disk
    patiently agent '.status.containerStatuses[0].ready'
    for disk in "$DATA" vda; do
        same 'mqflashfq 1' "$(scheduler_of "$disk") $(<"/sys/block/$disk/queue/iosched/observe")"
    done
    curl -fsS "http://$(agent .status.podIP | tr -d '"'):9878/metrics" >metrics
    grep -q 'pod="fairio-' metrics
    patiently has_logged 'watching the pods'
    patiently has_logged 'watching the namespaces'
}

test_4_pods_annotated_100_and_400_get_1_to_4() {
    chart upgrade fairio $CHART --set "disks={$DATA},observe=false,kubeletDisk=false"
    start_pod a 100 "${READ[@]}"
    start_pod b 400 "${READ[@]}"
    patiently grep -qx 0 "/sys/block/$DATA/queue/iosched/observe"
    patiently is_reading a
    patiently is_reading b
    weighs /run/pod-b 400
    ratio a b 4
}

test_5_a_changed_annotation_takes_effect() {
    annotate default/pods/a '"200"'
    weighs /run/pod-a 200
    ratio a b 2
}

test_6_the_ceiling_the_namespace_and_cpu_requests_apply_without_the_nodes_service() {
    local cpu
    cpu=$(</run/pod-a/cpu.weight)
    systemctl stop fairio
    annotate default/pods/a '"5000"'
    weighs /run/pod-a 1000
    patiently has_logged 'default/a: 5000 is cut to the ceiling, 1000'
    annotate default/pods/a '"plenty"'
    weighs /run/pod-a "$cpu"
    patiently has_logged "not 'plenty'"
    annotate default '"50"'
    weighs /run/pod-a 50
    weighs "$CGROUP/kubepods.slice/kubepods-burstable.slice" '4[56].' # 50, 400, and the little that the chart's pod weighs
    annotate default null
    weighs /run/pod-a "$cpu"
}

test_7_the_pods_together_cannot_outweigh_the_nodes_services_by_much() {
    # As kubelet would on 64 CPUs.
    systemctl set-property --runtime kubepods.slice CPUWeight=2500
    weighs "$CGROUP/kubepods.slice" 300
    weighs "$CGROUP/system.slice" 100
}

syncs() {
    curl -fsS http://127.0.0.1:3379/metrics |
        sed -n 's/^etcd_disk_wal_fsync_duration_seconds_bucket{le="\(.*\)"}/\1/p'
}

put() { curl -fsS http://127.0.0.1:3379/v3/kv/put -d '{"key": "YQ==", "value": "Yg=="}'; }

# Prints the upper bound of the bucket, in etcd's own histogram, that has the 99th percentile.
p99_of_syncs() {
    syncs >before
    for _ in {1..100}; do put >/dev/null || true; done
    syncs | paste - before | awk '{ bound[NR] = $1; count[NR] = $2 - $4 } END {
        for (row = 1; count[row] < 0.99 * count[NR]; row++);
        print (count[NR] >= 50 ? bound[row] : "too few syncs") }'
}

test_8_etcd_syncs_sooner_beside_a_flood_than_under_none() {
    local fair none
    stop_pod a
    stop_pod b
    # QEMU's throttle queues reads and writes apart, so only writes get in a sync's way.
    start_pod flood 50 "${READ[@]/randread/randwrite}"
    start_pod etcd 400 /usr/local/bin/etcd --data-dir /mnt/etcd --listen-peer-urls http://127.0.0.1:3380 \
        --{listen,advertise}-client-urls=http://127.0.0.1:3379
    patiently put
    patiently is_writing flood
    fair=$(p99_of_syncs)
    trap 'use "$DATA" mqflashfq' EXIT
    use "$DATA" none
    none=$(p99_of_syncs)
    note "p99 of 100 syncs: at most $fair s under mqflashfq, and at most $none s under none"
    jq -en "$fair < ${none/+Inf/infinite}"
}

test_9_uninstalling_gives_the_disk_back() {
    same mqflashfq "$(scheduler_of "$DATA")"
    chart uninstall fairio
    patiently is_on "$DATA" kyber
    weighs /run/pod-flood 100
    patiently agent '. == null'
    same '' "$(grep -l '\[mqflashfq\]' /sys/block/*/queue/scheduler)"
}
