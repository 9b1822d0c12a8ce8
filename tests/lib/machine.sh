# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The guest's modules, disks and cgroups.

export CGROUP=/sys/fs/cgroup NULLB=/sys/kernel/config/nullb
export SCHEDULERS='mqflashfq hbfq acfq tabs' WEIGHTED='mqflashfq hbfq acfq'
export SEED=${SEED:-1}

load_modules() {
    local name
    for name in fairio $SCHEDULERS; do
        [ -e "/sys/module/$name" ] || insmod "/modules/$name.ko"
    done
}

# shellcheck disable=SC2086 # a list of names
unload_modules() { rmmod $SCHEDULERS fairio; }

# write FILE TEXT: a redirection as a command, for refuses and its like.
write() { printf '%s\n' "$2" >"$1"; }

scheduler_of() { sed 's/.*\[\(.*\)\].*/\1/' "/sys/block/$1/queue/scheduler"; }

# use DISK SCHEDULER [TUNABLE=VALUE]...
use() {
    local queue=/sys/block/$1/queue setting
    echo "$2" >"$queue/scheduler"
    contains "$(<"$queue/scheduler")" "[$2]"
    for setting in "${@:3}"; do
        echo "${setting#*=}" >"$queue/iosched/${setting%%=*}"
    done
}

# make_cgroup PATH [WEIGHT]: its parent must exist.
make_cgroup() {
    local path=$CGROUP/$1
    echo +io >"${path%/*}/cgroup.subtree_control"
    mkdir "$path"
    [ $# = 1 ] || echo "$2" >"$path/io.fair.weight"
}

# in_cgroup PATH COMMAND...
in_cgroup() { (echo 0 >"$CGROUP/$1/cgroup.procs" && exec "${@:2}"); }

# stat_of CGROUP DISK KEY: a figure from io.fair.stat.
stat_of() { sed -n "s/^$(<"/sys/block/$2/dev") .*$3=\([0-9]*\).*/\1/p" "$CGROUP/$1/io.fair.stat"; }

# make_disk NAME SETTING=VALUE...: a null_blk disk that lasts for the case.
make_disk() {
    local setting
    modprobe null_blk nr_devices=0
    mkdir "$NULLB/test_$1"
    for setting in size=64 "${@:2}" power=1; do
        echo "${setting#*=}" >"$NULLB/test_$1/${setting%%=*}"
    done
}

# Undoes whatever a case left, so that a failure does not spread.
tidy_up() {
    local path
    for path in "$CGROUP"/*/; do
        [ ! -d "$path" ] || echo 1 >"$path/cgroup.kill"
    done
    # shellcheck disable=SC2046 # a list of numbers
    ! pidof fio >/dev/null || kill -KILL $(pidof fio)
    while pidof fio >/dev/null; do sleep 0.1; done
    ! grep -q ' /mnt ' /proc/mounts || umount /mnt
    for path in "$NULLB"/test_*; do
        [ ! -d "$path" ] || rmdir "$path"
    done
    # Later disks would inherit this parameter.
    ! grep -qsx Y /sys/module/null_blk/parameters/blocking || rmmod null_blk
    for path in /sys/block/*/queue/scheduler; do
        echo none >"$path"
    done
    find "$CGROUP" -mindepth 1 -depth -type d -exec rmdir {} +
}

# Where the kernel has kmemleak: unloads our modules, and has it look for what they left.
no_leaks() {
    local kmemleak=/sys/kernel/debug/kmemleak
    [ -e $kmemleak ] || return 0
    [ ! -e /sys/module/fairio ] || unload_modules
    # It reports only what is older than five seconds, and unchanged between two scans.
    for _ in 1 2; do
        sleep 5
        echo scan >$kmemleak
    done
    ! grep . $kmemleak && echo 'ok    kmemleak found nothing'
}

# make_queueing_disk [SETTING=VALUE]...: test_slow does 400 requests a second, so the rest wait in
# the scheduler however slow the CPUs are.
make_queueing_disk() {
    load_modules
    make_disk slow irqmode=2 completion_nsec=10000000 hw_queue_depth=4 shared_tag_bitmap=1 "$@"
}

has_symbol() { grep -qw "$1" /proc/kallsyms; }

# Older kernels send a FUA write past the scheduler. The modules have this helper only there.
schedulers_see_fua() { ! has_symbol fairio_helper_was_prepared; }

# turns_away_zoned DISK: older kernels leave the order of a zone's writes to the scheduler, and so
# must refuse ours.
turns_away_zoned() {
    local scheduler
    has_symbol blk_req_zone_write_trylock || return 1
    for scheduler in $SCHEDULERS; do
        refuses 'Invalid argument' write "/sys/block/$1/queue/scheduler" "$scheduler"
    done
    note 'this kernel gives zoned disks to mq-deadline alone; only its refusal was tested'
}
