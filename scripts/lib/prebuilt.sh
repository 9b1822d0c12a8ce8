# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The modules for one kernel, stripped and signed. Both ways to build them set RELEASE and HEADERS,
# and leave the modules in target/package/modules.

beside_headers() { "$@"; }

# from_installed_headers RELEASE
from_installed_headers() {
    RELEASE=$1 HEADERS=/lib/modules/$1/build
    (cd target/package && "$REPO/packaging/dkms-build" "$RELEASE" "$HEADERS" >&2)
}

# from_cached_kernel NAME
from_cached_kernel() {
    local FAIRIO_KERNEL=$1
    # shellcheck source=scripts/lib/root.sh
    . "$REPO/scripts/lib/root.sh"
    # shellcheck source=scripts/lib/kernel.sh
    . "$REPO/scripts/lib/kernel.sh"
    ensure_kernel
    build_modules "$KERNEL_BUILD" "$RELEASE" "${KERNEL_SETTINGS[@]}"
    mkdir target/package/modules
    cp "target/kmod/$RELEASE"/*.ko target/package/modules
    HEADERS=$KERNEL_BUILD
    beside_headers() { on_suite "$KERNEL_SUITE" in_root "$@"; }
}

has_option() { beside_headers grep -qx "CONFIG_$1=y" "$HEADERS/.config"; }

# sign_module FILE KEY CERTIFICATE: the key is passed open, so that it is never copied.
sign_module() {
    local hash
    has_option MODULE_SIG || die "Linux $RELEASE takes no signatures; leave out --key"
    hash=$(beside_headers sed -n 's/^CONFIG_MODULE_SIG_HASH="\(.*\)"/\1/p' "$HEADERS/.config")
    beside_headers "$HEADERS/scripts/sign-file" "$hash" /dev/fd/3 /dev/fd/4 "$1" 3<"$2" 4<"$3" ||
        die "cannot sign with $2 and $3; they must be a private key in PEM, and its certificate"
}

# prebuild KERNEL [KEY CERTIFICATE]
prebuild() {
    local module strip=strip
    rm -rf target/package/modules
    if [ -e "/lib/modules/$1/build/.config" ]; then
        from_installed_headers "$1"
    elif [[ $1 =~ ^[0-9]+\.[0-9]+(-[a-z0-9]+)?$ ]]; then
        from_cached_kernel "$1"
    else
        die "/lib/modules/$1/build has no headers; install linux-headers-$1"
    fi
    ! has_option ARM64 || [ "$(uname -m)" = aarch64 ] || strip=aarch64-linux-gnu-strip
    for module in target/package/modules/*.ko; do
        beside_headers "$strip" --strip-debug "$module"
        [ $# = 1 ] || sign_module "$module" "$2" "$3"
    done
}
