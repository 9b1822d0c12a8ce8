# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The disks were attached with --persist before the restart.

READ=(fio --name reader --direct 1 --ioengine libaio --iodepth 32 --rw randread --size 64m
    --invalidate 0 --time_based --runtime 1000 --filename)
SLICE=$CGROUP/system.slice

# The usual one would remove the cgroups of systemd.
tidy_up() { systemctl stop 'reader-*'; }

# start_unit NAME WEIGHT FILE
start_unit() { systemd-run -q --collect -u "reader-$1" -p "IOWeight=$2" "${READ[@]}" "$3"; }

# start_container RUNTIME CGROUP WEIGHT [OPTION]...: it is called $NAME or cWEIGHT, and
# shares the system's files.
start_container() {
    local runtime=$1 path=$2 weight=$3 bundle
    bundle=$(mktemp -d)
    mkdir "$bundle/rootfs"
    ln -s usr/bin usr/lib usr/lib64 "$bundle/rootfs"
    "$runtime" spec --bundle "$bundle"
    jq --arg cgroup "$path" --argjson weight "$weight" --arg command "${READ[*]} /disk" \
        --arg disk "/dev/$DATA" '
        .process.terminal = false | .process.args = ($command | split(" "))
        | .mounts += [{destination: "/usr", source: "/usr", options: ["bind", "ro"]},
            {destination: "/disk", source: $disk, options: ["bind"]}]
        | .linux.cgroupsPath = $cgroup
        | .linux.resources = {blockIO: {weight: $weight}, devices: [{allow: true, access: "rwm"}]}
    ' "$bundle/config.json" >"$bundle/new"
    mv "$bundle/new" "$bundle/config.json"
    "$runtime" "${@:4}" run --detach --bundle "$bundle" "${NAME:-c$weight}" </dev/null
}

requests() { awk -F'[ =]' '{ sum += $3 } END { print sum + 0 }' "$1/io.fair.stat"; }

surveys() { cat /sys/block/*/queue/iosched/surveys | awk '{ sum += $1 } END { print sum + 0 }'; }

is_reading() { [ "$(requests "$1")" -gt 100 ]; }

# divide FIRST SECOND PERCENT: the first cgroup gets that share and the second the rest, within 5%.
divide() {
    local first second share surveys
    eventually is_reading "$1"
    eventually is_reading "$2"
    sleep 4
    first=$(requests "$1") second=$(requests "$2") surveys=$(surveys)
    sleep 20
    first=$(($(requests "$1") - first)) second=$(($(requests "$2") - second))
    share=$((1000 * first / (first + second)))
    note "wanted $3%, measured $((share / 10)).$((share % 10))% ($first:$second requests, $(($(surveys) - surveys)) surveys)"
    ((2 * share >= 19 * $3 && 2 * share <= 21 * $3)) ||
        fail "the share is off by more than 5%: $(cat {"$1","$2"}/io.fair.{weight,stat})"
}

# units_divide FILE
units_divide() {
    start_unit a 200 "$1"
    start_unit b 300 "$1"
    divide "$SLICE/reader-a.service" "$SLICE/reader-b.service" 40
}

# containers_divide RUNTIME
containers_divide() {
    # shellcheck disable=SC2064 # $1 is gone by then
    trap "$1 delete --force c100; $1 delete --force c400" EXIT
    start_container "$1" /containers/a 100
    start_container "$1" /containers/b 400
    eventually grep -qx 'default 400' "$CGROUP/containers/b/io.fair.weight"
    same 'default 100' "$(cat "$CGROUP/containers/a/io.fair.weight")"
    divide "$CGROUP/containers/a" "$CGROUP/containers/b" 20
}

# scope_weighs RUNTIME WEIGHT: a container made through systemd.
scope_weighs() {
    start_container "$1" "system.slice:$1:c$2" "$2" --systemd-cgroup
    eventually grep -qx "default $2" "$SLICE/$1-c$2.scope/io.fair.weight"
    "$1" delete --force "c$2"
}

# fill DEVICE: mounts a new ext4 with a file to read.
fill() {
    mkfs.ext4 -q -E nodiscard,lazy_itable_init=0 "$1" 128M
    mount "$1" /mnt
    dd if=/dev/zero of=/mnt/file bs=1M count=64 conv=fsync
}

cost() { awk -F'[ =]' '{ sum += $5 } END { print sum + 0 }' "$1/io.fair.stat"; }

# writes_are_its_own DD_OPTION: 8 MiB written to /mnt count as the writer's, and not as the root's.
writes_are_its_own() {
    local own root
    sync
    mkdir "$CGROUP/writer"
    root=$(cost "$CGROUP")
    in_cgroup writer dd if=/dev/zero of="/mnt/$1" bs=64k count=128 "$1"
    own=$(cost "$CGROUP/writer") root=$(($(cost "$CGROUP") - root))
    rmdir "$CGROUP/writer"
    note "8192 KiB with $1: $((own / 1024)) KiB for the writer, $((root / 1024)) KiB for the root"
    ((own >= 8 << 20 && root < own / 10)) || fail "the writes lost their cgroup"
}

test_a_the_disks_came_back_attached() {
    same 'active 0' "$(systemctl is-active fairio-watch) $(systemctl show -P NRestarts fairio-watch)"
    same mqflashfq "$(scheduler_of "$DATA")"
    for path in /sys/block/"${SHARED%n*}"c*; do
        same mqflashfq "$(scheduler_of "${path##*/}")"
    done
}

test_b_units_divide_the_disk_and_a_change_applies() {
    units_divide "/dev/$DATA"
    systemctl set-property --runtime reader-b.service IOWeight=600
    divide "$SLICE/reader-a.service" "$SLICE/reader-b.service" 25
}

test_c_containers_divide_the_disk_without_bfq() {
    [ ! -d /sys/module/bfq ]
    for runtime in runc crun; do scope_weighs $runtime 400; done
    containers_divide runc
}

test_d_containers_divide_the_disk_with_bfq() {
    modprobe bfq
    for runtime in runc crun; do scope_weighs $runtime 400; done
    containers_divide runc
}

test_e_units_divide_a_multipath_namespace_with_bfq() { units_divide "/dev/$SHARED"; }

test_f_the_weights_outlive_the_service() {
    start_unit a 200 "/dev/$DATA"
    eventually grep -qx 'default 200' "$SLICE/reader-a.service/io.fair.weight"
    systemctl kill --signal KILL fairio
    same 'default 200' "$(cat "$SLICE/reader-a.service/io.fair.weight")"
    systemctl set-property --runtime reader-a.service IOWeight=500
    eventually grep -qx 'default 500' "$SLICE/reader-a.service/io.fair.weight"
}

test_g_shares_hold_on_ext4_over_lvm() {
    trap 'tidy_up; umount /mnt; vgremove -f pool; pvremove "/dev/$DATA"' EXIT
    vgcreate pool "/dev/$DATA"
    lvcreate -y -L 256M -n volume pool
    refuses 'it is held by dm-' fairio bench "$DATA" prj
    fill /dev/pool/volume
    same "$DATA: stay on mqflashfq" "$(fairio attach /mnt 2>&1)"
    units_divide /mnt/file
}

test_h_reads_and_writes_keep_their_cgroup_over_dm_crypt() {
    trap 'tidy_up; umount /mnt; cryptsetup close secret' EXIT
    cryptsetup open -q --type plain --cipher aes-xts-plain64 --key-size 256 \
        --key-file /dev/urandom "/dev/$DATA" secret
    fill /dev/mapper/secret
    same "$DATA: stay on mqflashfq" "$(fairio attach /mnt 2>&1)"
    writes_are_its_own oflag=direct
    writes_are_its_own conv=fsync
    units_divide /mnt/file
    tidy_up
    READ=("${READ[@]/randread/randwrite}")
    units_divide /mnt/file
}

test_i_md_resolves_to_its_disks_and_fat_gets_a_warning() {
    trap 'umount /mnt; mdadm --stop /dev/md0' EXIT
    mdadm --build /dev/md0 --level 1 --raid-devices 2 "/dev/$DATA" missing
    mkfs.vfat -I /dev/md0
    mount /dev/md0 /mnt
    same "$DATA: stay on mqflashfq" "$(fairio attach /mnt 2>warnings)"
    contains "$(cat warnings)" 'vfat at /mnt does not charge buffered writes'
}

test_z_purging_leaves_nothing() {
    start_unit a 200 "/dev/$DATA"
    eventually is_reading "$SLICE/reader-a.service"
    dpkg --purge fairio
    same none "$(scheduler_of "$DATA")"
    systemctl is-active reader-a
    same '' "$(find /etc /run/fairio /usr/src /usr/lib/{modules,systemd,udev} /var/lib/{dkms,systemd} \
        /sys/module -name '*fairio*' -o -name 'mqflashfq*' 2>/dev/null)"
}
