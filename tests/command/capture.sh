# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# fairio capture, and what trace, replay and report make of it.

test_capture_agrees_with_fio_exactly() {
    mkdir "$CGROUP"/{reader,mixed}
    fairio capture "$NULL" trace --json >summary.json 2>progress &
    eventually grep -qs capturing progress
    refuses 'another capture is running' fairio capture "$NVME" other
    fio --output-format json --output fio.json --filename "/dev/$NULL" --direct 1 --ioengine libaio \
        --cgroup_nodelete 1 --name reader --cgroup reader --rw read --iodepth 16 --number_ios 300 \
        --iodepth_batch 8 --name mixed --cgroup mixed --rw randrw --bsrange 4k-64k --number_ios 200
    kill $!
    wait $!
    same 0 "$(cat /sys/kernel/tracing/options/blk_cgroup)"
    same "$(jq -c '[.jobs[] | [.jobname, (.read, .write | .total_ios, .io_bytes)]] | sort' fio.json)" \
        "$(fairio trace stats trace --json |
            jq -c '[.flows[] | [.name[1:], .reads, .bytes_read, .writes, .bytes_written]] | sort')"
    holds summary.json '.dropped_events == 0 and (.flows | all(.mean_us >= 2000))'
    holds summary.json '[.flows[] | .name, .requests] == ["/reader", 300, "/mixed", 200]'
    refuses 'trace is not empty' fairio capture "$NULL" trace
}

test_capture_of_a_benchmark_is_replayed_and_reported() {
    local device=(--device small)
    fairio bench "$NULL" light -s kyber --ramp 0 --runtime 1 --capture runs -o bench.json
    fairio replay runs/1-light-kyber "${device[@]}" --recorded-depth --json >replay.json
    holds replay.json '.captures[0].scheduler == "kyber" and (.pacing | contains("queue depth"))'
    holds replay.json '[.runs[].scheduler] == ["ooo", "flin", "cars"]'
    holds replay.json '[.captures[0], .runs[0] | [.flows[] | [.name, .requests]] | sort] | .[0] == .[1]'
    contains "$(fairio replay runs/1-light-kyber "${device[@]}" -s ooo)" 'the recorded times are kept'
    contains "$(fairio report bench.json replay.json)" 'measured kyber'
}
