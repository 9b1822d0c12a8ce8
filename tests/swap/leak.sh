# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A tenant of weight 100 leaks memory into swap, on the disk that one of weight 1000 reads.

MODEL='rbps=3300000 rseqiops=200 rrandiops=200 wbps=3300000 wseqiops=200 wrandiops=200'
LEAK='BEGIN { for (s = "x"; length(s) < 1e6; s = s s); for (i = 0; ; i++) kept[i] = s i }'

start_reader() {
    in_cgroup heavy fio --name=heavy --filename="/dev/$DISK" --offset=3500m --size=256m --direct=1 --rw=randread \
        --bs=16k --time_based --runtime=1h >/dev/null &
    goes_on "$DISK"
}

bytes_read() { sed -n "s/^$(<"/sys/block/$DISK/dev") rbytes=\([0-9]*\).*/\1/p" "$CGROUP/heavy/io.stat"; }

# reads SECONDS: the heavy tenant's bytes a millisecond.
reads() {
    local before began=${EPOCHREALTIME/./}
    before=$(bytes_read)
    sleep "$1"
    echo $((($(bytes_read) - before) * 1000 / (${EPOCHREALTIME/./} - began)))
}

pages_swapped() { sed -n 's/^pswpout //p' /proc/vmstat; }

# leak LIMIT: under a memory.max of LIMIT the leaker reclaims for itself, and without one kswapd does.
leak() {
    local alone control device rate before leaker
    device=$(<"/sys/block/$DISK/dev")
    load_modules
    echo +memory >"$CGROUP/cgroup.subtree_control"
    make_cgroup heavy 1000
    echo 1000 >"$CGROUP/heavy/io.weight"
    echo 200M >"$CGROUP/heavy/memory.min"
    mkswap "/dev/$DISK" 3000000 >/dev/null
    swapon "/dev/$DISK"
    trap 'swapoff "/dev/$DISK"' EXIT
    start_reader
    alone=$(reads 3)
    for control in ${CONTROLS-none io.cost} mqflashfq; do
        make_cgroup light
        echo "$1" >"$CGROUP/light/memory.max"
        before=$(pages_swapped)
        case $control in
        io.cost)
            echo "$device ctrl=user model=linear $MODEL" >"$CGROUP/io.cost.model"
            echo "$device enable=1 ctrl=user min=100 max=100" >"$CGROUP/io.cost.qos"
            ;;
        *) use "$DISK" "$control" ;;
        esac
        in_cgroup light awk "$LEAK" &
        leaker=$!
        until [ "$(pages_swapped)" -gt $((before + 100)) ]; do sleep 0.2; done
        before=$(pages_swapped)
        rate=$(reads "${SPAN:-30}")
        note "$control: keeps $((rate * 100 / alone))%, $((($(pages_swapped) - before) / 256)) MiB swapped"
        kill -0 $leaker || fail "the leaker was killed under $control"
        { echo 1 >"$CGROUP/light/cgroup.kill" && wait $leaker; } 2>/dev/null || true
        eventually rmdir "$CGROUP/light"
        echo "$device enable=0" >"$CGROUP/io.cost.qos"
        # A switch waits for what is still being written.
        use "$DISK" kyber
        use "$DISK" none
    done
    same 'oom_kill 0' "$(grep ^oom_kill /proc/vmstat)"
    [ $((rate * 100)) -ge $((alone * 80)) ] || fail 'the heavy tenant should keep 80%'
}

test_a_leak_past_its_cgroups_limit() { leak 128M; }
# Under `none` and io.cost, kswapd can queue so much that this disk times out.
test_a_leak_past_the_machines_memory() { CONTROLS=${CONTROLS-} leak max; }
