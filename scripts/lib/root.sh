# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A Debian tree in the cache, with the compilers that Debian builds its kernels with, QEMU and fio.

SUITE=trixie
ROOT=$CACHE/root
ROOT_PACKAGES=(
    bc bindgen bison ca-certificates cpio flex gcc kmod libc6-dev libdw-dev libelf-dev libssl-dev
    make pahole python3-minimal rust-clippy rust-src rustc rustfmt xz-utils zstd
    blktrace busybox-static e2fsprogs fio jq qemu-system-x86 xfsprogs
)

# Debian 12's kernels are built with Debian 12's own tools, in a second tree.
BOOKWORM_PACKAGES=(
    bindgen ca-certificates gcc kmod libc6-dev libclang-14-dev libelf1 make openssl pahole rust-web-src
    rustc-web xz-utils
)

debian_mirror() {
    if [ -n "${FAIRIO_MIRROR:-}" ]; then
        printf '%s\n' "$FAIRIO_MIRROR"
        return
    fi
    # shellcheck disable=SC2016 # apt expands this, not the shell
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p
}

# Prints the line for apt that has the suite's newer kernels.
newer_kernels() {
    local mirror=$1 security
    if [ "$SUITE" = bookworm ]; then
        # shellcheck disable=SC2016 # apt expands this, not the shell
        security=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian-Security' | sed -n 1p)
        echo "deb ${FAIRIO_SECURITY_MIRROR:-${security:-${mirror%/}-security}} $SUITE-security main"
    else
        echo "deb $mirror $SUITE-backports main"
    fi
}

# in_root COMMAND...: runs COMMAND in the tree, with the checkout at /src and the cache at /cache.
# The mounts are private to the command, so none outlives it.
in_root() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(--map-root-user)
    # shellcheck disable=SC2016 # the inner shell expands these
    unshare "${as_root[@]}" --mount sh -ec '
        root=$1 repo=$2 cache=$3
        shift 3
        mount --rbind /dev "$root/dev"
        mount --rbind /proc "$root/proc"
        mount --bind "$repo" "$root/src"
        mount --bind "$cache" "$root/cache"
        exec env PATH=/usr/sbin:/usr/bin chroot "$root" \
            env -u TMPDIR -u RUSTFLAGS -u MAKEFLAGS -C /src LC_ALL=C HOME=/tmp "$@"
    ' sh "$ROOT" "$REPO" "$CACHE" "$@"
}

unpack_root() {
    local mirror=$1 newer
    newer=$(newer_kernels "$mirror")
    local IFS=,
    mmdebstrap --variant=apt --format=tar --include="${ROOT_PACKAGES[*]}" \
        --aptopt='APT::Sandbox::User "root"' --dpkgopt='path-exclude=/usr/share/doc/*' \
        "$SUITE" - "deb $mirror $SUITE main" "$newer" |
        tar -x -C "$ROOT" --no-same-owner --exclude='./dev/*'
}

make_root() {
    local mirror
    need_host_command mmdebstrap mmdebstrap debian-archive-keyring uidmap
    mirror=$(debian_mirror)
    [ -n "$mirror" ] ||
        die "apt lists no Debian mirror; run 'apt-get update', or set FAIRIO_MIRROR to a mirror's URL"
    say "making a Debian $SUITE tree in $ROOT (once)"
    rm -rf "$ROOT"
    mkdir -p "$ROOT/src" "$ROOT/cache"
    logged "$ROOT.log" unpack_root "$mirror"
}

ensure_root() { once "$ROOT.stamp" "$SUITE ${ROOT_PACKAGES[*]}" make_root; }

# on_suite SUITE COMMAND...: runs one of these functions on that suite's tree.
on_suite() {
    [ "$1" = "$SUITE" ] || local SUITE=$1 ROOT=$CACHE/root-$1 ROOT_PACKAGES=("${BOOKWORM_PACKAGES[@]}")
    "${@:2}"
}

install_in_root() {
    say "installing $* in the Debian tree (once)"
    logged "$CACHE/packages.log" in_root apt-get update
    logged "$CACHE/packages.log" in_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "$@"
}

# ensure_packages NAME PACKAGE...: adds to the tree what only some runs need.
ensure_packages() { once "$ROOT/$1.stamp" "${*:2}" install_in_root "${@:2}"; }
