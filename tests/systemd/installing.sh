# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# What scripts/test-package checks before it boots the system. It runs in a chroot of that system.

# fake_kernel RELEASE: a package with a kernel's folders, for which no module can be built.
fake_kernel() {
    local tree=/tmp/fake-kernel
    rm -rf $tree
    mkdir -p $tree/{DEBIAN,usr/lib/modules/"$1"/{kernel,build/include}}
    grep -E '^CONFIG_(64BIT|BLK_CGROUP|MODULES)=' /lib/modules/"$RELEASE"/build/.config >"$tree/usr/lib/modules/$1/build/.config"
    printf '%s\n' 'Package: fake-kernel' "Version: $1" 'Architecture: all' 'Maintainer: none' \
        'Description: none' >$tree/DEBIAN/control
    printf '#!/bin/sh\nexec /etc/kernel/postinst.d/dkms %s\n' "$1" |
        install -m 755 /dev/stdin $tree/DEBIAN/postinst
    dpkg-deb --root-owner-group --build $tree $tree.deb
    dpkg -i $tree.deb
}

# install_before_a_restart PACKAGE: an older kernel is running, and the build for it fails.
install_before_a_restart() {
    local old=${RELEASE%.*}.0-old
    trap 'rm -f /usr/sbin/uname; dpkg --purge fake-kernel' EXIT
    fake_kernel "$old"
    # shellcheck disable=SC2016 # the script expands these
    printf '#!/bin/sh\n[ "$1" = -r ] && echo %s || /usr/bin/uname "$@"\n' "$old" |
        install -m 755 /dev/stdin /usr/sbin/uname
    apt-get install -y --no-install-recommends --reinstall "$1" 2>&1 | tee /tmp/said
    modinfo -k "$RELEASE" mqflashfq
    same 'install ok installed' "$(dpkg-query -W -f '${Status}' fairio)"
    contains "$(cat /tmp/said)" "warning: fairio has no modules for Linux $old"
}

a_kernel_without_the_modules_is_warned_of() {
    trap 'dpkg --purge fake-kernel' EXIT
    contains "$(fake_kernel 99.0.0 2>&1)" 'warning: under Linux 99.0.0 no disk can be attached'
    same 'install ok installed' "$(dpkg-query -W -f '${Status}' fake-kernel)"
    same '' "$(dpkg --purge fake-kernel 2>&1 | grep 'fairio has no')"
}

new_headers_bring_the_modules() {
    dkms remove "$(dkms status fairio | cut -d, -f1)" -k "$RELEASE"
    refuses 'not found' modinfo -k "$RELEASE" mqflashfq
    apt-get install -y --reinstall "linux-headers-$RELEASE"
    modinfo -k "$RELEASE" mqflashfq
}

# make_install_needs_neither_debian_nor_dkms ARCHIVE PACKAGE: the package lends its command and
# its list of build tools. The user supplies the kernel's source.
make_install_needs_neither_debian_nor_dkms() {
    local version=${RELEASE%%[+-]*} make=(make KERNEL_RELEASE="$RELEASE" FAIRIO=usr/bin/fairio)
    trap 'rm -rf /tmp/work /usr/src/linux-[0-9]*.tar.xz' EXIT
    dpkg --remove fairio
    apt-get satisfy -y --no-install-recommends "$(dpkg-deb -f "$2" Depends)"
    mkdir -p /tmp/work/bin
    tar -xf "$1" -C /tmp/work --strip-components=1
    dpkg-deb -x "$2" /tmp/work
    cd /tmp/work || return
    grep -q '^BUILT_MODULE_NAME=(fairio mqflashfq ' dkms.conf
    apt-get download "linux-source-${version%.*}=$(dpkg-query -W -f '${Version}' "linux-headers-$RELEASE")"
    dpkg-deb -x linux-source-*.deb .
    mv usr/src/linux-source-*.tar.xz "/usr/src/linux-${version%.0}.tar.xz"
    find /usr/bin /usr/sbin ! -type d -regextype egrep ! -regex '.*/(apt|deb|dkms|dpkg)[^/]*' \
        -exec ln -sft bin {} +

    PATH=$PWD/bin "${make[@]}" install
    modinfo -k "$RELEASE" mqflashfq
    contains "$(</usr/local/lib/systemd/system/fairio.service)" 'ExecStart=/usr/local/bin/fairio follow'
    PATH=$PWD/bin "${make[@]}" uninstall
    refuses 'not found' modinfo -k "$RELEASE" mqflashfq
    same '' "$(find /usr/local /usr/src -name '*fairio*')"
}

# prebuilt_modules_need_no_compiler PACKAGE MODULES
prebuilt_modules_need_no_compiler() {
    apt-get install -y --no-install-recommends --reinstall "$@"
    same '' "$(command -v bindgen cc dkms gcc make rustc)"
    contains "$(modinfo -k "$RELEASE" -n mqflashfq)" updates/fairio/
}

# prebuilt_modules_need_their_kernel MODULES
prebuilt_modules_need_their_kernel() {
    local name
    name=$(dpkg-deb -f "$1" Package)
    dpkg --purge --force-depends "$name"
    trap 'mv /tmp/kernel "/lib/modules/$RELEASE"' EXIT
    mv "/lib/modules/$RELEASE/kernel" /tmp
    refuses "for Linux $RELEASE, which is not installed" dpkg -i "$1"
}

# dkms_builds_and_checks_a_kernel_that_is_not_running PACKAGE
dkms_builds_and_checks_a_kernel_that_is_not_running() {
    apt-get install -y --no-install-recommends "linux-headers-$RELEASE" "$1"
    contains "$(modinfo -k "$RELEASE" -n mqflashfq)" updates/dkms/
    same '' "$(grep -h 'cannot be checked' /var/lib/dkms/fairio/*/"$RELEASE"/*/log/make.log)"
    cd /tmp || return
    mv "/boot/vmlinuz-$RELEASE" .
    rm -f "/lib/modules/$RELEASE/build/vmlinux" "/lib/modules/$RELEASE/vmlinuz"
    refuses 'without its image' /usr/src/fairio-*/packaging/dkms-build "$RELEASE" "/lib/modules/$RELEASE/build"
}
