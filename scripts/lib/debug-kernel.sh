# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A small kernel with the checks on, from the source of the stock one.

DEBUG_CONFIG=scripts/lib/debug-kernel.config
DEBUG_BUILD=/cache/linux-$SERIES/debug

# Rust and KASAN go together only under clang.
make_debug_kernel() {
    in_root make -C "/cache/linux-$SERIES/source" O="$DEBUG_BUILD" -j"$(nproc)" CC=clang \
        KERNELRELEASE="$DEBUG_RELEASE" "$@"
}

build_debug_kernel() {
    local build=$KERNEL/debug missing
    say "building a debug kernel (once; about half an hour on two cores)"
    ensure_packages clang clang
    logged "$KERNEL/debug.log" make_debug_kernel KCONFIG_ALLCONFIG="/src/$DEBUG_CONFIG" allnoconfig
    missing=$(grep ^CONFIG "$REPO/$DEBUG_CONFIG" | grep -vxFf "$build/.config") &&
        die "Linux $SERIES did not take these settings: $missing"
    logged "$KERNEL/debug.log" make_debug_kernel bzImage modules
    rm -rf "$DEBUG_KERNEL"
    mkdir -p "$DEBUG_KERNEL"
    cp "$build/arch/x86/boot/bzImage" "$DEBUG_KERNEL/vmlinuz"
    find "$build" \( -name '*.ko' -o -name 'modules.builtin*' \) -exec cp -t "$DEBUG_KERNEL" {} +
}

# Sets DEBUG_RELEASE, and DEBUG_KERNEL for FAIRIO_GUEST_KERNEL. Builds our modules for it.
ensure_debug_kernel() {
    ensure_kernel
    [[ $KERNEL_NAME = "$SERIES" && -e $KERNEL/source/Makefile ]] ||
        die "the debug kernel is built from a plain series that has Rust, not from $KERNEL_NAME"
    DEBUG_RELEASE=${RELEASE%%+*}-debug
    DEBUG_KERNEL=$KERNEL/$DEBUG_RELEASE
    once "$KERNEL/debug.stamp" "$(cksum <"$REPO/$DEBUG_CONFIG")" build_debug_kernel
    # It was built from this very source, and has no BTF.
    build_modules "$DEBUG_BUILD" "$DEBUG_RELEASE" FAIRIO_BTF=
    mkdir -p "$REPO/target/kbuild/$DEBUG_RELEASE/slot_hog"
    make_debug_kernel -s M=/src/tests/torture/slot_hog MO="/src/target/kbuild/$DEBUG_RELEASE/slot_hog" modules
    cp "$REPO/target/kbuild/$DEBUG_RELEASE/slot_hog/slot_hog.ko" "$REPO/target/kmod/$DEBUG_RELEASE"
}
