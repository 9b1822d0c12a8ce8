# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Observing, tunables that last, and what the command tells of a disk.

tunable() { cat "/sys/block/$NULL/queue/iosched/$1"; }

test_observing_turns_into_enforcing_and_keeps_the_counts() {
    contains "$(fairio attach "$NULL" --observe 2>&1)" "$NULL: only observe"
    mkdir "$CGROUP/a"
    in_cgroup a dd if="/dev/$NULL" of=/dev/null bs=4k count=5 iflag=direct
    contains "$(fairio status)" "$NULL is only observed"
    contains "$(fairio top --interval 1 --count 1)" "$NULL is only observed"
    fairio status --prometheus | grep -qx "fairio_disk_observing{disk=\"$NULL\"} 1"
    contains "$(fairio attach "$NULL" 2>&1)" "$NULL: enforce the weights"
    same '0 5' "$(tunable observe) $(stat_of a "$NULL" requests)"
    refuses 'only mqflashfq can observe' fairio attach "$NULL" --observe -s hbfq
}

test_tunables_last_and_do_not_go_unnoticed() {
    refuses 'max_wait_ms: the value is malformed' fairio attach "$NULL" --set max_wait_ms=1
    same none "$(scheduler_of "$NULL")"
    fairio attach "$NULL" --persist --observe --set isolate=0
    fairio attach "$NULL" --persist
    fairio detach --all --keep-persisted
    fairio attach --restore
    same '0 0' "$(tunable isolate) $(tunable observe)"
    contains "$(fairio status)" "$NULL has isolate=0"
    contains "$(fairio doctor)" "$NULL has isolate=0"
    fairio attach "$NULL" --persist --set isolate=1
    same "version = 1 [schedulers] $NULL = mqflashfq" "$(xargs </etc/fairio/disks.toml)"
    fairio status --json >status.json
    holds status.json 'all(.disks[]; .tunables == {})'
}

test_the_rule_that_took_a_disk_is_named() {
    trap 'rm -rf /etc/udev' EXIT
    mkdir -p /etc/udev/rules.d
    echo 'ACTION=="change", ATTR{queue/scheduler}="kyber"' >/etc/udev/rules.d/60-mine.rules
    fairio attach "$NULL"
    echo kyber >"/sys/block/$NULL/queue/scheduler"
    local finding="$NULL has been switched to kyber; that is the choice of udev's /etc/udev/rules.d/60-mine.rules"
    contains "$(fairio status)" "$finding"
    contains "$(fairio doctor)" "$finding"
    fairio detach "$NULL"
    fairio status --json >status.json
    holds status.json 'all(.warnings[]; contains("switched") | not)'
}

test_doctor_sees_an_upgrade_and_a_bug_report_has_the_version() {
    local version installed
    installed=/lib/modules/$(uname -r)/extra
    fairio attach "$NULL"
    version=$(</sys/module/fairio/version)
    same "$version" "$(</sys/module/mqflashfq/version)"
    contains "$(fairio bug-report --output report.json 2>&1)" 'It holds'
    holds report.json ".system[\"/sys/module/fairio/version\"] == \"$version\" and (.queues.$NULL | length > 20)"
    holds report.json '.doctor.checks[] | select(.name == "versions") | .verdict == "ok"'
    # shellcheck disable=SC2064 # the path as it is now
    trap "cp /modules/fairio.ko '$installed'" EXIT
    printf 9 | dd of="$installed/fairio.ko" bs=1 conv=notrunc \
        seek=$(($(strings -t d "$installed/fairio.ko" | awk '$2 ~ /^version=/ { print $1; exit }') + 8))
    contains "$(fairio doctor)" "fairio.ko $version is loaded, but 9${version:1} is installed"
}

test_names_stay_text_in_a_recording_and_in_served_metrics() {
    local name='<b>"a&\}'
    fairio attach "$NULL"
    mkdir "$CGROUP/$name"
    in_cgroup "$name" fio --name=a --filename="/dev/$NULL" --direct=1 --rate_iops=50 --time_based --runtime=1h >/dev/null &
    goes_on "$NULL"
    ip link set lo up
    fairio watch --listen 127.0.0.1:9878 --metrics-file written.prom &
    fairio record "$NULL" --seconds 1 --output recording.json
    fairio report recording.json --output page.html
    contains "$(<page.html)" '/&lt;b&gt;&quot;a&amp;\}'
    same 0 "$(grep -c '<b>' page.html)"
    eventually wget -q -O served.prom http://127.0.0.1:9878/metrics
    grep -F 'fairio_disk_latency_seconds_count{cgroup="/<b>\"a&\\}"' served.prom
    grep -F 'fairio_caused_seconds_total{cgroup="/<b>\"a&\\}"' written.prom
    refuses 'cannot listen on 127.0.0.1:9878' fairio watch --listen 127.0.0.1:9878
    head -c 200 recording.json >cut.json
    refuses 'it is cut short' fairio report cut.json
}
