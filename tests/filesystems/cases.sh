# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What mqflashfq's tenants keep through a filesystem, beside the figures in peers.txt.

PEERS=$(dirname "${BASH_SOURCE[0]}")/peers.txt
PEER_CONTROLS='none bfq iocost'
FIRST_RATE=4 SECOND_RATE=6

# stored LAYOUT CASE CONTROL COLUMN
stored() {
    awk -v run="$1 $2 $3 " -v column="$4" 'index($0, run) == 1 { print $column; found = 1 }
        END { exit !found }' "$PEERS" || fail "peers.txt has no line for $1 $2 $3"
}

# at_least PERCENT REFERENCE ACTUAL WHAT
at_least() {
    awk -v p="$1" -v r="$2" -v a="$3" 'BEGIN { exit !(a >= r * p / 100) }' ||
        fail "$3 is less than $1% of $2, $4"
}

# keeps LAYOUT CASE PERCENT CONTROL: the first tenant keeps that much of its rate under CONTROL, no
# peer protects it better, and the second is not starved.
keeps() {
    local ours first second peer reference
    ours=$(set -e && measure "$1" "$2" mqflashfq)
    read -r _ _ _ first _ second <<<"$ours"
    note "$ours"
    if [ "$4" = alone ]; then
        reference=$(stored "$1" "${2%-*}" alone $FIRST_RATE)
    else
        reference=$(stored "$1" "$2" "$4" $FIRST_RATE)
    fi
    at_least "$3" "$reference" "$first" "the first tenant's rate $4"
    for peer in $PEER_CONTROLS; do
        reference=$(stored "$1" "$2" "$peer" $FIRST_RATE)
        at_least 97 "$reference" "$first" "the first tenant's rate under $peer"
    done
    reference=$(stored "$1" "$2" none $SECOND_RATE)
    at_least 5 "$reference" "$second" "the second tenant's rate under none"
}

# withstands LAYOUT CASE PERCENT: a flood costs the first tenant no more than a writer may.
# The writeback of small files takes some seconds to begin.
withstands() { RAMP=7 RUNTIME=20 PEER_CONTROLS='' keeps "$@" alone; }

test_the_stored_figures_are_of_this_disk() {
    local layout now reference
    for layout in ext4 xfs; do
        now=$(set -e && measure $layout log alone)
        reference=$(stored $layout log alone $FIRST_RATE)
        within 3 "$reference" "$(cut -d' ' -f$FIRST_RATE <<<"$now")"
    done
}

test_ext4_log_buffered() { keeps ext4 log-buffered 60 alone; }
test_ext4_log_direct() { keeps ext4 log-direct 75 alone; }
test_ext4_log_rewrites() { PEER_CONTROLS='' keeps ext4 log-rewrites 80 alone; }
test_ext4_read_buffered() { keeps ext4 read-buffered 80 alone; }
test_ext4_lone() { keeps ext4 lone 97 none; }

test_xfs_log_buffered() { keeps xfs log-buffered 80 capped; }
test_xfs_log_direct() { keeps xfs log-direct 80 capped; }
test_xfs_read_buffered() { keeps xfs read-buffered 80 capped; }
test_xfs_lone() { keeps xfs lone 97 none; }

test_ext4_flood_of_fsyncs() { withstands ext4 log-fsyncs 70; }
test_ext4_flood_of_files() { withstands ext4 log-files 70; }
test_ext4_flood_of_discards() { withstands ext4 log-discards 70; }

test_xfs_flood_of_fsyncs() { withstands xfs log-fsyncs 70; }
test_xfs_flood_of_files() { withstands xfs log-files 70; }
test_xfs_flood_of_discards() { withstands xfs log-discards 70; }
