# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A busy reader of weight 1000 on the emulated SSD, beside a second tenant of weight 100.

# shellcheck source=tests/filesystems/ssd.sh
. "$(dirname "${BASH_SOURCE[0]}")/../filesystems/ssd.sh"
# shellcheck source=tests/filesystems/rig.sh
. "$(dirname "${BASH_SOURCE[0]}")/../filesystems/rig.sh"

# stage LAYOUT: the filesystem, the tenants, and the first one's file.
stage() {
    start_ssd
    make_folders "$1"
    make_tenants
    make_file /mnt/first/table 16
}

# make_file PATH MIB
make_file() { dd if=/dev/zero of="$1" bs=1M count="$2" conv=fsync status=none; }

# in_background TENANT COMMAND...: until `stop TENANT`.
in_background() {
    in_cgroup "$@" >/dev/null 2>&1 &
    disown
}

stop() {
    echo 1 >"$CGROUP/$1/cgroup.kill"
    eventually is_empty "$1"
}

READER=(fio --name=first --filename=/mnt/first/table --size=16m --direct=1 --rw=randread --bs=16k --time_based)

# reads SECONDS: the first tenant's reads a second.
reads() { in_cgroup first "${READER[@]}" --runtime="$1" --output-format=json | jq '.jobs[0].read.iops | round'; }

# What was written must first leave the disk's cache.
reads_alone() { sleep 2 && reads 2; }

start_reader() {
    in_background first "${READER[@]}" --runtime=1h
    sleep 1
}

# milliseconds COMMAND...
milliseconds() {
    local began=${EPOCHREALTIME/./}
    "$@" >/dev/null
    echo $(((${EPOCHREALTIME/./} - began) / 1000))
}

# at_most_times PERCENT WHAT NONE OURS
at_most_times() {
    note "$2: $3 ms under none, $4 under mqflashfq"
    [ $(($4 * 100)) -le $(($3 * $1)) ] || MISSES+="$2 took over $1% of its time under none. "
}

# keeps_80_percent WHAT ALONE OURS
keeps_80_percent() {
    note "$1: the first tenant keeps $(($3 * 100 / $2))% under mqflashfq"
    [ $(($3 * 100)) -ge $(($2 * 80)) ] || MISSES+="$1 left it under 80%. "
}

verdict() { same '' "${MISSES:-}"; }
