# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Debian's kernel in the cache: the image and modules to boot, and a tree to build against.

SERIES=${FAIRIO_KERNEL:-7.3}
KERNEL=$CACHE/linux-$SERIES

# Prints "RELEASE VERSION" of the newest kernel of the series whose source is there too.
resolve_kernel() {
    local version
    in_root apt-get update -qq >&2
    version=$(in_root apt-cache show "linux-source-$SERIES" 2>/dev/null |
        sed -n 's/^Version: //p' | sort -V | tail -n 1) || true
    [ -n "$version" ] || die "$SUITE-backports has no linux-source-$SERIES"
    printf '%s+deb13-amd64 %s\n' "${version%%-*}" "$version"
}

prepare_kernel() {
    local dir=/cache/linux-$SERIES resolved release version deb
    resolved=$(resolve_kernel)
    read -r release version <<<"$resolved"
    say "fetching Linux $release and preparing its build tree (once)"
    rm -rf "$KERNEL"
    mkdir -p "$KERNEL"/{debs,files,source,build}
    logged "$KERNEL/download.log" in_root env -C "$dir/debs" apt-get download \
        {linux-{binary,modules,headers}-"$release",linux-source-"$SERIES"}="$version"
    for deb in "$KERNEL"/debs/*.deb; do
        in_root dpkg-deb -x "$dir/debs/${deb##*/}" "$dir/files"
    done
    in_root tar -x -I 'xz -T0' -f "$dir/files/usr/src/linux-source-$SERIES.tar.xz" \
        -C "$dir/source" --strip-components=1 --no-same-owner
    cp "$KERNEL/files/usr/src/linux-headers-$release"/{.config,Module.symvers} "$KERNEL/build"
    rm -rf "$KERNEL/debs" "$KERNEL/files/usr/src/linux-source-$SERIES.tar.xz"
    # The headers package has neither the Rust metadata nor the block layer's private headers.
    logged "$KERNEL/prepare.log" in_root make -C "$dir/source" O="$dir/build" -j"$(nproc)" \
        KERNELRELEASE="$release" olddefconfig modules_prepare
    printf '%s\n' "$release" >"$KERNEL/release"
}

# Sets RELEASE, as `uname -r` has it.
ensure_kernel() {
    ensure_root
    once "$KERNEL.stamp" "$SERIES" prepare_kernel
    RELEASE=$(cat "$KERNEL/release")
    export RELEASE
}

# make_modules KERNEL_BUILD RELEASE FOLDER [VARIABLE=VALUE]...: runs Kbuild on kmod/, with its output
# in target/kbuild/RELEASE/FOLDER. KERNEL_BUILD is a path inside the Debian tree.
make_modules() {
    local build=$1 release=$2 output=target/kbuild/$2/$3
    shift 3
    mkdir -p "$REPO/$output"
    # BTF for modules would need the kernel's vmlinux.
    in_root flock "/src/$output" make -s -C "$build" -j"$(nproc)" M=/src/kmod MO="/src/$output" \
        KERNELRELEASE="$release" CONFIG_DEBUG_INFO_BTF_MODULES= "$@" modules >&2
}

# build_modules KERNEL_BUILD RELEASE [VARIABLE=VALUE]...
build_modules() {
    make_modules "$1" "$2" modules "${@:3}"
    mkdir -p "$REPO/target/kmod/$2"
    cp -u "$REPO/target/kbuild/$2/modules"/*.ko "$REPO/target/kmod/$2"
    say "modules are in target/kmod/$2"
}
