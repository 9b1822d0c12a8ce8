# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A tenant of weight 100 leaks memory into swap, on the disk that one of weight 1000 reads.

MODEL='rbps=3300000 rseqiops=200 rrandiops=200 wbps=3300000 wseqiops=200 wrandiops=200'
LEAK='BEGIN { for (s = "x"; length(s) < 1e6; s = s s); for (i = 0; ; i++) kept[i] = s i }'

# reads SECONDS: the heavy tenant's reads a second, and the longest in ms.
reads() {
    in_cgroup heavy fio --name=heavy --filename="/dev/$DISK" --offset=3500m --size=256m --direct=1 --rw=randread \
        --bs=16k --time_based --runtime="$1" --output-format=json |
        jq -r '.jobs[0].read | "\(.iops | round) \(.clat_ns.max / 1e6 | round)"'
}

pages_swapped() { sed -n 's/^pswpout //p' /proc/vmstat; }

# leak LIMIT: under a memory.max of LIMIT the leaker reclaims for itself, and without one kswapd does.
leak() {
    local alone control device rate longest before leaker
    device=$(<"/sys/block/$DISK/dev")
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    make_cgroup heavy 1000
    echo 1000 >"$CGROUP/heavy/io.weight"
    echo 200M >"$CGROUP/heavy/memory.min"
    mkswap "/dev/$DISK" 3000000 >/dev/null
    swapon "/dev/$DISK"
    trap 'swapoff "/dev/$DISK"' EXIT
    read -r alone _ < <(reads 5)
    for control in none io.cost mqflashfq; do
        make_cgroup light
        echo "$1" >"$CGROUP/light/memory.max"
        before=$(pages_swapped)
        in_cgroup light awk "$LEAK" &
        leaker=$!
        until [ "$(pages_swapped)" -gt $((before + 1000)) ]; do sleep 0.2; done
        case $control in
        io.cost)
            echo "$device ctrl=user model=linear $MODEL" >"$CGROUP/io.cost.model"
            echo "$device enable=1 ctrl=user min=100 max=100" >"$CGROUP/io.cost.qos"
            ;;
        *) use "$DISK" $control ;;
        esac
        before=$(pages_swapped)
        read -r rate longest < <(reads 20)
        note "$control: keeps $((rate * 100 / alone))%, longest $longest ms, $((($(pages_swapped) - before) / 256)) MiB swapped"
        kill -0 $leaker || fail "the leaker was killed under $control"
        echo "$device enable=0" >"$CGROUP/io.cost.qos"
        use "$DISK" none
        echo 1 >"$CGROUP/light/cgroup.kill"
        wait $leaker || true
        eventually rmdir "$CGROUP/light"
    done
    same 'oom_kill 0' "$(grep ^oom_kill /proc/vmstat)"
    [ $((rate * 100)) -ge $((alone * 80)) ] || fail 'the heavy tenant should keep 80%'
}

test_a_leak_past_its_cgroups_limit() { leak 128M; }
test_a_leak_past_the_machines_memory() { leak max; }
