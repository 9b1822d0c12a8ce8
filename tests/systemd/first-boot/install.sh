# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The package has just been installed.

# Each case builds on those before it.
tidy_up() { :; }

test_1_the_doctor_is_content() {
    eventually test -e /run/fairio/follow.lock
    eventually systemctl -q is-active fairio-watch
    fairio doctor --json >doctor.json
    holds doctor.json '[.checks[] | select(.verdict != "ok") | .name] == ["blktrace"]'
    zgrep -q dry /usr/share/man/man1/fairio-attach.1.gz
}

test_2_naming_a_scheduler_loads_its_module() {
    local module
    for module in /lib/modules/*/updates/dkms/*; do
        module=$(basename "${module%.ko*}")
        [ "$module" != fairio ] || continue
        echo "$module" >"/sys/block/$DATA/queue/scheduler"
        same "$module" "$(scheduler_of "$DATA")"
    done
    same 'DKMS module signing key' "$(modinfo -F signer mqflashfq)"
    echo mq-deadline >"/sys/block/$DATA/queue/scheduler"
}

test_3_disks_are_attached_for_good() {
    fairio attach "$DATA_LINK" "$SHARED" --persist 2>warnings || fail "$(<warnings)"
    same '' "$(cat warnings)"
    same mqflashfq "$(scheduler_of "$DATA")"
}

# Signatures stay enforced until the restart.
test_4_a_refused_signature_is_explained() {
    fairio detach --all --keep-persisted
    systemctl stop fairio
    for module in /sys/module/fairio/holders/* fairio; do rmmod "${module##*/}"; done
    echo 1 >/sys/module/module/parameters/sig_enforce
    refuses 'mokutil --import' fairio attach "$DATA"
    refuses 'mokutil --import' fairio doctor
    same mq-deadline "$(scheduler_of "$DATA")"
}
