# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# `fairio bench` in the guest, on an emulated SSD that is slow enough for the emulated CPUs.

# shellcheck source=tests/filesystems/ssd.sh
. "$REPO/tests/filesystems/ssd.sh"
IO_COST=io.cost:${COST_MODEL// /:}

# with_target MICROSECONDS: io.cost with that target for reads, which take 700 alone.
with_target() { echo "$IO_COST:rpct=90:rlat=$1:wpct=90:wlat=$(($1 * 8)):min=10:max=100"; }

# The best for `backup`, of the settings that `scripts/measure io.cost` tries.
TUNED_IO_COST=$(with_target 1500)
# shellcheck disable=SC2034 # for the scripts that source this
PEERS=none,bfq,tuned-io.cost=$TUNED_IO_COST

# bench_on_ssd FOLDER ARGUMENTS: leaves results.json in FOLDER. The disk has a quarter of the dies of
# `cached`, so the depths are a quarter too.
bench_on_ssd() {
    "$REPO/scripts/build-modules"
    "$REPO/ssd-emu/guest" --device parallel --timeout 14400 --out "$1" "
        set -e
        modprobe ublk_drv
        insmod /modules/fairio.ko
        insmod /modules/mqflashfq.ko
        /src/ssd-emu ${SSD[*]} --no-data -- \
            sh -c 'fairio bench \$DISK $2 --divide-depths 4 \
                --overwrite \$DISK --output /out/results.json'"
}
