# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# One run of QEMU: its disks, its clock, its output and the verdict on it.

GUEST_FAILED=125
THROTTLE=throttling.iops-total=200,throttling.bps-total=3300000
KERNEL_TROUBLE='WARNING:|BUG:|Oops|Kernel panic|UBSAN:|blocked for more than|detected stall'

# Sets GUEST_KERNEL, the folder with the image and the stock modules, and RELEASE.
choose_guest_kernel() {
    if [ -n "${FAIRIO_GUEST_KERNEL:-}" ]; then
        ensure_root
        GUEST_KERNEL=$FAIRIO_GUEST_KERNEL
        RELEASE=$(basename "$GUEST_KERNEL")
    else
        ensure_kernel
        GUEST_KERNEL=$KERNEL/files/usr/lib/modules/$RELEASE
    fi
    [ -e "$GUEST_KERNEL/vmlinuz" ] || die "$GUEST_KERNEL has no vmlinuz"
}

end_run() {
    # QEMU removes this file as it exits, so the process is still ours.
    [ ! -s "$RUN/qemu.pid" ] || kill "$(cat "$RUN/qemu.pid")" 2>/dev/null || true
    rm -rf "$RUN"
}

# Sets RUN, a folder for this run alone.
start_run() {
    mkdir -p "$CACHE/guest"
    RUN=$(mktemp -d "$CACHE/guest/run.XXXXXX")
    trap end_run EXIT
    trap 'exit 130' INT
    trap 'exit 143' TERM HUP
    QEMU_ARGS=() KERNEL_ARGS='' DEFAULT_CPUS=2 REAL_TIME=''
}

# add_nvme INDEX DRIVE: the guest finds the disk by its serial number.
add_nvme() {
    local options=''
    # With shadow doorbells, 6.1's requests time out after a reset. Later kernels set them up sooner.
    [ "$SERIES" != 6.1 ] || options=,dbcs=off
    QEMU_ARGS+=(-drive "if=none,id=disk$1,$2" -device "nvme,drive=disk$1,serial=disk$1$options")
    REAL_TIME=1
}

# add_devices KIND...: the null_blk kinds are made by the guest's init.
add_devices() {
    local kind index=0
    for kind; do
        case $kind in
        nvme)
            truncate -s 4G "$RUN/disk$index"
            add_nvme $index "file=disk$index,format=raw,cache=unsafe,discard=unmap"
            ;;
        throttled)
            truncate -s 4G "$RUN/disk$index"
            add_nvme $index "file=disk$index,format=raw,cache=unsafe,$THROTTLE"
            ;;
        deep) add_nvme $index driver=null-co,read-zeroes=on,throttling.iops-total=1000 ;;
        parallel) ;;
        instant) DEFAULT_CPUS=1 KERNEL_ARGS=mitigations=off ;;
        *) die "no device is called '$kind'; choose nvme, throttled, deep, parallel or instant" ;;
        esac
        index=$((index + 1))
    done
}

# QEMU's own disks keep real time. Without them an instruction takes one nanosecond, so results
# repeat whatever else the host is doing.
choose_clock() {
    if [ -z "$REAL_TIME" ]; then
        QEMU_ARGS+=(-accel tcg -icount 'shift=0,sleep=off')
    elif [ "$ARCHITECTURE" = amd64 ] && grep -qwE 'vmx|svm' /proc/cpuinfo && [ -w /dev/kvm ]; then
        QEMU_ARGS+=(-accel kvm -cpu host)
    else
        QEMU_ARGS+=(-accel tcg)
    fi
}

# boot CPUS SECONDS KERNEL_ARGS: runs the guest to its end, and passes its output on.
boot() {
    local cpus=${1:-$DEFAULT_CPUS} seconds=$2 append=$3 port qemu
    local machine=(qemu-system-x86_64) console=ttyS0
    # QEMU's own kind of pointer authentication is far quicker to emulate than the standard one.
    [ "$ARCHITECTURE" = amd64 ] ||
        machine=(qemu-system-aarch64 -M virt -cpu 'max,pauth-impdef=on,sve=off') console=ttyAMA0
    choose_clock
    QEMU_ARGS+=(-device virtio-serial-pci)
    for port in stdout stderr out status; do
        : >"$RUN/$port"
        QEMU_ARGS+=(-chardev "file,id=$port,path=$port,append=on")
        QEMU_ARGS+=(-device "virtserialport,chardev=$port,name=$port")
    done
    in_root env -C "$(inside "$RUN")" timeout --foreground --kill-after 5 "$seconds" \
        "${machine[@]}" -nodefaults -no-user-config -display none -nic none -no-reboot \
        -m 2G -smp "$cpus" -pidfile qemu.pid -serial file:kernel.log \
        -kernel vmlinuz -initrd initramfs "${QEMU_ARGS[@]}" -append "console=$console loglevel=5 \
oops=panic panic_on_warn=1 panic=-1 hung_task_panic=1 no_timer_check $KERNEL_ARGS $append" \
        </dev/null 2>"$RUN/qemu.log" &
    qemu=$!
    tail -c +1 -f -s 0.1 --pid $qemu "$RUN/stdout" &
    tail -c +1 -f -s 0.1 --pid $qemu "$RUN/stderr" >&2 &
    QEMU_STATUS=0
    wait $qemu || QEMU_STATUS=$?
    wait
}

# collect DIR: unpacks what the guest left in /out.
collect() {
    mkdir -p "$1"
    [ ! -e "$RUN/kernel.log" ] || cp "$RUN/kernel.log" "$1"
    [ ! -s "$RUN/status" ] || tar -x -m --no-same-owner --no-overwrite-dir -f "$RUN/out" -C "$1"
}

guest_failed() {
    [ ! -e "$RUN/kernel.log" ] || tail -n 150 "$RUN/kernel.log" >&2
    printf 'error: %s\n' "$*" >&2
    exit $GUEST_FAILED
}

# Counts the whole log's reports, since one that repeats pushes the others out of its end.
kinds_of_trouble() { grep -aoE "($KERNEL_TROUBLE).*" "$RUN/kernel.log" | sort | uniq -c; }

# Exits with the command's status, unless the guest itself went wrong.
verdict() {
    case $QEMU_STATUS in
    0) ;;
    124) guest_failed "the guest ran out of time" ;;
    *) guest_failed "QEMU failed with status $QEMU_STATUS: $(cat "$RUN/qemu.log")" ;;
    esac
    ! grep -aqE "$KERNEL_TROUBLE" "$RUN/kernel.log" ||
        guest_failed "the kernel reported trouble:"$'\n'"$(kinds_of_trouble)"
    [ -s "$RUN/status" ] || guest_failed "the guest stopped before the command ended"
    exit "$(cat "$RUN/status")"
}
