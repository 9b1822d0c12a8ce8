# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A Debian system with the stock kernel, in the folder SYSTEM: to install into, and to boot under systemd.

in_system() { ROOT=$SYSTEM in_root env DEBIAN_FRONTEND=noninteractive "$@"; }

# make_system PACKAGE...
make_system() {
    # shellcheck disable=SC2034 # make_root reads these
    local SUITE=$KERNEL_SUITE ROOT=$SYSTEM ROOT_PACKAGES=(ca-certificates)
    local kernel=(linux-{binary,modules}-"$RELEASE")
    make_root
    printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$SYSTEM/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$SYSTEM/etc/dpkg/dpkg.cfg.d/unsafe-io"
    echo 'path-include=/usr/share/doc/fairio*' >"$SYSTEM/etc/dpkg/dpkg.cfg.d/with-our-docs"
    logged "$SYSTEM.log" in_system apt-get update
    # Older kernels come in one package. The guest brings its own initramfs, so the quickest will do.
    in_system apt-cache show "${kernel[0]}" >/dev/null 2>&1 || kernel=("linux-image-$RELEASE")
    logged "$SYSTEM.log" in_system apt-get install -y --no-install-recommends "${kernel[@]}" \
        tiny-initramfs "$@"
    in_system apt-get clean
}

# in_checkout PATH: prints where a path in the checkout appears to in_system.
in_checkout() { printf '/src/%s\n' "${1#"$REPO"/}"; }

# check_in_system FUNCTION [ARGUMENT]...
check_in_system() {
    logged "$SYSTEM.log" in_system bash -ec \
        '. tests/lib/assert.sh; . tests/systemd/installing.sh; "$@"' bash "$@"
    echo "ok    $1"
}

# Starts a run with a copy of the system as its first disk, and with the tests.
start_system() {
    start_run
    truncate -s 8G "$RUN/system"
    in_root mkfs.ext4 -q -d "$(inside "$SYSTEM")" "$(inside "$RUN")/system"
    QEMU_ARGS+=(-drive 'if=virtio,file=system,format=raw,cache=unsafe')
    # Slow enough that an emulated CPU can keep it busy.
    truncate -s 1G "$RUN/data"
    add_nvme 0 file=data,format=raw,cache=unsafe,throttling.iops-total=120
    QEMU_ARGS+=(
        -device 'nvme-subsys,id=shared'
        -device 'nvme,id=path1,serial=shared,subsys=shared'
        -device 'nvme,id=path2,serial=shared,subsys=shared'
        -drive 'if=none,id=shared,driver=null-co,read-zeroes=on,throttling.iops-total=120'
        -device 'nvme-ns,drive=shared,bus=path1,shared=on'
    )
    mkdir -p "$RUN/stage/src"
    cp -R "$REPO/tests" "$REPO/README.md" "$RUN/stage/src"
    cp "$REPO/tests/systemd/init" "$RUN/stage"
}

# boot_into CASES PATTERN
boot_into() {
    local args=("${QEMU_ARGS[@]}")
    printf '%s\n' "$@" >"$RUN/stage/src/job"
    pack_initramfs
    boot 2 3600 'systemd.show_status=0 systemd.mask=serial-getty@ttyS0.service'
    QEMU_ARGS=("${args[@]}")
    (verdict)
}
