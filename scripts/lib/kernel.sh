# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Debian's kernel in the cache: the image and modules to boot, and a tree to build against.

KERNEL_NAME=${FAIRIO_KERNEL:-7.3}
SERIES=${KERNEL_NAME%%-*}
KERNEL=$CACHE/linux-$KERNEL_NAME
KERNEL_BUILD=/cache/linux-$KERNEL_NAME/build
KERNEL_SUITE=$SUITE
[[ $SERIES != 6.1 && $KERNEL_NAME != *-deb12 ]] || KERNEL_SUITE=bookworm
case ${KERNEL_NAME#"$SERIES"} in
'' | -deb12) ARCHITECTURE=amd64 FLAVOUR=amd64 ;;
-cloud | -rt) ARCHITECTURE=amd64 FLAVOUR=${KERNEL_NAME#*-}-amd64 ;;
-arm64) ARCHITECTURE=arm64 FLAVOUR=arm64 ;;
*) die "FAIRIO_KERNEL is a series, alone or with -cloud, -rt, -arm64 or -deb12; not '$KERNEL_NAME'" ;;
esac

# apt with lists of its own, which have the kernel's architecture and that of the build tools.
kernel_apt() {
    local dir=/cache/linux-$KERNEL_NAME
    in_root env -C "$dir/debs" "$1" -o Dir::State::Lists="$dir/debs/lists" -o Dir::Cache="$dir/debs" \
        -o APT::Architectures="amd64,$ARCHITECTURE" "${@:2}"
}

# versions_of PACKAGE: newest first.
versions_of() { kernel_apt apt-cache show "$1" 2>/dev/null | sed -n 's/^Version: //p' | sort -rV || true; }

# release_of VERSION: the name of the kernel that the source package of this version became.
release_of() {
    kernel_apt apt-cache show "linux-headers-$SERIES.*-$FLAVOUR:$ARCHITECTURE" 2>/dev/null |
        awk -v version="$1" '$1 == "Package:" { name = $2 } $1 == "Version:" && $2 == version { print name }' |
        sed -nE "s/^linux-headers-(${SERIES/./\\.}\\.[0-9]+(-[0-9]+|\\+deb[0-9]+)-$FLAVOUR)$/\\1/p" | sed -n 1p
}

# Prints "RELEASE VERSION PART..." of the series' newest kernel that is whole. Debian publishes the
# signed image some days after the source. Newer kernels have that image in two parts.
resolve_kernel() {
    local version release parts
    kernel_apt apt-get update -qq >&2
    for version in $(versions_of "linux-source-$SERIES"); do
        release=$(release_of "$version")
        for parts in 'binary modules' image; do
            if grep -qxF "$version" <<<"$(versions_of "linux-${parts%% *}-$release:$ARCHITECTURE")"; then
                printf '%s\n' "$release $version $parts"
                return
            fi
        done
    done
    die "Debian $SUITE has no $FLAVOUR kernel $SERIES together with its source"
}

# unpack_packages PACKAGE...
unpack_packages() {
    local dir=/cache/linux-$KERNEL_NAME deb
    logged "$KERNEL/download.log" kernel_apt apt-get download "$@"
    for deb in "$KERNEL"/debs/*.deb; do
        in_root dpkg-deb -x "$dir/debs/${deb##*/}" "$dir/files"
        rm "$deb"
    done
}

# unpack_source [PATTERN]
unpack_source() {
    local dir=/cache/linux-$KERNEL_NAME
    in_root tar -x -I 'xz -T0' -f "$dir/files/usr/src/linux-source-$SERIES.tar.xz" \
        -C "$dir/source" --strip-components=1 --no-same-owner --wildcards "$@"
    rm "$KERNEL/files/usr/src/linux-source-$SERIES.tar.xz"
}

# prepare_rust_tree RELEASE: the headers package has no Rust metadata.
prepare_rust_tree() {
    local cross=()
    [ "$ARCHITECTURE" = amd64 ] || cross=("${CROSS_SETTINGS[@]}")
    unpack_source
    mkdir "$KERNEL/build"
    cp "$KERNEL/files/usr/src/linux-headers-$1"/{.config,Module.symvers} "$KERNEL/build"
    logged "$KERNEL/prepare.log" in_root make -C "/cache/linux-$KERNEL_NAME/source" \
        O="$KERNEL_BUILD" -j"$(nproc)" KERNELRELEASE="$1" "${cross[@]}" olddefconfig modules_prepare
}

# prepare_headers RELEASE VERSION: the stand-in needs only block/ of the source.
prepare_headers() {
    local makefile=$KERNEL/files/usr/src/linux-headers-$1/Makefile kbuild
    unpack_source "linux-source-$SERIES/block/*.h"
    kbuild=$(readlink "${makefile%/*}/scripts" | grep -o 'linux-kbuild-[^/]*')
    unpack_packages {"$(grep -o 'linux-headers-[^/]*' "$makefile")","$kbuild"}="$2"
    sed -i "s|/usr/src/|/cache/linux-$KERNEL_NAME/files&|" "$makefile"
    ln -s "files/usr/src/linux-headers-$1" "$KERNEL/build"
}

prepare_kernel() {
    local resolved release version parts part package packages=("linux-source-$SERIES")
    rm -rf "$KERNEL"
    mkdir -p "$KERNEL"/{debs/lists/partial,files,source}
    resolved=$(resolve_kernel)
    read -r release version parts <<<"$resolved"
    say "fetching Linux $release and preparing its build tree (once)"
    for part in $parts headers; do packages+=("linux-$part-$release:$ARCHITECTURE"); done
    unpack_packages "${packages[@]/%/=$version}"
    package=$KERNEL/files/usr/lib/modules/$release
    # Debian 12 has them in /lib.
    [ ! -d "$KERNEL/files/lib/modules" ] || cp -al "$KERNEL/files/lib" "$KERNEL/files/usr"
    [ -e "$package/vmlinuz" ] || cp "$KERNEL/files/boot/vmlinuz-$release" "$package/vmlinuz"
    if grep -qx CONFIG_RUST=y "$KERNEL/files/usr/src/linux-headers-$release/.config"; then
        prepare_rust_tree "$release"
    else
        prepare_headers "$release" "$version"
    fi
    rm -rf "$KERNEL/debs"
    printf '%s\n' "$release" >"$KERNEL/release"
}

CROSS_SETTINGS=(ARCH=arm64 CROSS_COMPILE=aarch64-linux-gnu-)

# Sets RELEASE, as `uname -r` has it, and KERNEL_SETTINGS for a build against KERNEL_BUILD.
ensure_kernel() {
    local dir=/cache/linux-$KERNEL_NAME
    ensure_root
    [ "$KERNEL_SUITE" = "$SUITE" ] || on_suite "$KERNEL_SUITE" ensure_root
    [ "$ARCHITECTURE" = amd64 ] || ensure_packages arm64 gcc-aarch64-linux-gnu qemu-system-arm
    on_suite "$KERNEL_SUITE" once "$KERNEL.stamp" "$SERIES" prepare_kernel
    RELEASE=$(cat "$KERNEL/release")
    local btf=files/usr/src/linux-headers-$RELEASE/vmlinux
    if [ ! -e "$KERNEL/$btf" ]; then
        btf=btf
        once "$KERNEL/btf.stamp" "$RELEASE" in_root kmod/btf "$dir/files/usr/lib/modules/$RELEASE/vmlinuz" "$dir/$btf"
    fi
    KERNEL_SETTINGS=(
        "FAIRIO_BLOCK=$dir/source/block" "FAIRIO_BTF=$dir/$btf" ${FAIRIO_RUST:+"FAIRIO_RUST=$FAIRIO_RUST"}
    )
    [ "$ARCHITECTURE" = amd64 ] || KERNEL_SETTINGS+=("${CROSS_SETTINGS[@]}")
    export RELEASE
}

# make_modules KERNEL_BUILD RELEASE FOLDER [VARIABLE=VALUE]...: builds kmod/ in
# target/kbuild/RELEASE/FOLDER. KERNEL_BUILD is a path inside the Debian tree.
make_modules() {
    local build=$1 release=$2 output=target/kbuild/$2/$3
    shift 3
    mkdir -p "$REPO/$output"
    on_suite "$KERNEL_SUITE" in_root flock "/src/$output" \
        kmod/build "$build" "$output" -s KERNELRELEASE="$release" "$@" >&2
}

# build_modules KERNEL_BUILD RELEASE [VARIABLE=VALUE]...
build_modules() {
    make_modules "$1" "$2" modules "${@:3}"
    mkdir -p "$REPO/target/kmod/$2"
    cp -u "$REPO/target/kbuild/$2/modules"/*.ko "$REPO/target/kmod/$2"
    say "modules are in target/kmod/$2"
}
