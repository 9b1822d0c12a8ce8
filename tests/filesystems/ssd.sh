# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash disable=SC2034 # for the scripts that source this
# The emulated SSD that the promise is measured on. It has a quarter of the dies of `cached`.

SSD=(-d cached --set geometry.channels=2 --set write_cache.size_mib=16 -t 10)
# io.cost is told the disk's measured speed. Beside the databases it also has these latency targets.
COST_MODEL='rbps=155000000 rseqiops=17000 rrandiops=16500 wbps=32000000 wseqiops=7800 wrandiops=2100'
COST_TARGETS='rpct=90 rlat=2500 wpct=90 wlat=20000 min=25 max=100'
