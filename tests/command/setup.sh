# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# This suite needs '--device nvme --device parallel'. modprobe finds mqflashfq, and no other of ours.

read -r NVME NULL <<<"$DISKS"
export NVME NULL

mkdir "/lib/modules/$(uname -r)/extra"
cp /modules/{fairio,mqflashfq}.ko "/lib/modules/$(uname -r)/extra" || fail "run scripts/build-modules"
depmod

tidy_up_suite() {
    killall -q fairio blktrace
    modprobe -qr mqflashfq fairio
    rm -rf /etc/fairio /run/fairio
}
