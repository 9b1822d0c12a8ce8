# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The system has the package and signed, prebuilt modules, and no compiler.

# The usual one would remove the cgroups of systemd.
tidy_up() { :; }

# The kernel itself lets this pass, since the checksums of its symbols agree.
test_1_modules_of_another_release_are_refused() {
    local release
    release=$(uname -r)
    # Without its last line, the signature is not looked for. The compiler may cut the name into words.
    head -c -28 "$(modinfo -n fairio)" | LC_ALL=C sed "s/${release:0:8}/9${release:1:7}/g" >fairio.ko
    refuses 'could not insert' insmod fairio.ko
    contains "$(dmesg)" "fairio: built for Linux 9${release#?}, and this is $release"
}

test_2_the_modules_load_and_bear_the_operators_signature() {
    local scheduler
    same '' "$(command -v cc dkms rustc)"
    for scheduler in $SCHEDULERS; do
        same 'An operator' "$(modinfo -F signer "$scheduler")"
        fairio attach "$DATA" --scheduler "$scheduler"
        same "$scheduler" "$(scheduler_of "$DATA")"
        dd if="/dev/$DATA" of=/dev/null bs=4k count=20 iflag=direct
    done
    same 'active active' "$(systemctl is-active fairio fairio-watch | xargs)"
}

test_3_the_doctor_asks_for_no_compiler() {
    fairio doctor --json >doctor.json
    holds doctor.json '[.checks[] | select(.verdict != "ok") | .name] == ["blktrace"]'
}
