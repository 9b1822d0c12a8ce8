# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# /src/prebuilt has the files of a prebuilt package, which is not for this guest's kernel.

test_prebuilt_modules_are_refused_and_their_kernel_is_named() {
    local release
    release=$(ls /src/prebuilt/usr/lib/modules)
    cp -R /src/prebuilt/usr/lib/modules /usr/lib
    depmod "$release" 2>/dev/null
    refuses "not built for this kernel, but for $release" fairio attach "$DISK"
    refuses 'Invalid module format' insmod "/usr/lib/modules/$release/updates/fairio/fairio.ko"
    same none "$(scheduler_of "$DISK")"
}
