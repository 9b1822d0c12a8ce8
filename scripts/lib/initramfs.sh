# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The guest's initramfs: cached archives of programs and stock modules, then one of the checkout.

GUEST_PROGRAMS=(
    bash blkid blkparse blktrace busybox chattr depmod e2fsck fallocate fio insmod jq mkfs.ext4 mkfs.xfs
    modinfo modprobe rmmod xfs_repair
)
GUEST_MODULES=(
    bfq configfs dm-delay dm-mod ext4 kyber-iosched loop null_blk nvme raid0 raid1 scsi_debug
    sd_mod ublk_drv virtio_blk xfs
)

# inside PATH: prints where a path in the cache appears to in_root.
inside() { printf '/cache%s\n' "${1#"$CACHE"}"; }

# archive DIR: prints DIR, which is in the cache, as an archive. Unpacking is the slowest part of
# an emulated boot, so it is not compressed.
archive() {
    in_root env -C "$(inside "$1")" sh -c 'find . | cpio --quiet -o -H newc -R 0:0'
}

pack_programs() {
    local dir=$CACHE/guest/programs
    rm -rf "$dir"
    mkdir -p "$dir"/{dev,etc,mnt,out,proc,run,sys,tmp,usr/{bin,lib,lib64}}
    ln -s usr/bin usr/lib usr/lib64 "$dir"
    ln -s usr/bin "$dir/sbin"
    cp "$ROOT"/etc/{group,mke2fs.conf,passwd} "$dir/etc"
    printf '%s\n' ext4 xfs >"$dir/etc/filesystems"
    # shellcheck disable=SC2016 # the inner shell expands these
    in_root env -C "$(inside "$dir")" bash -ec '
        for name; do cp "$(command -v "$name")" usr/bin; done
        ldd usr/bin/* 2>/dev/null | grep -o "/lib[^ ]*" | sort -u | xargs cp --parents -t usr
        cp --parents /lib/x86_64-linux-gnu/lib{gcc_s.so.1,m.so.6} usr
        for name in $(busybox --list); do
            [ -e "usr/bin/$name" ] || ln -s busybox "usr/bin/$name"
        done
    ' bash "${GUEST_PROGRAMS[@]}"
    archive "$dir" >"$dir.cpio"
    rm -rf "$dir"
}

# copy_module NAME DIR: unpacks a module and those that it needs. One that is built in has no file.
copy_module() {
    local name=${1//-/_} dir=$2 file needed
    [ ! -e "$dir/$name.ko" ] || return 0
    file=$(find "$GUEST_KERNEL/" -name "${name//_/[-_]}.ko*" -print -quit)
    case $file in
    '') return ;;
    *.xz) in_root xz -d ;;
    *.zst) in_root zstd -d ;;
    *) cat ;;
    esac <"${file:-/dev/null}" >"$dir/unpacked"
    mv "$dir/unpacked" "$dir/$name.ko"
    for needed in $(tr '\0' '\n' <"$dir/$name.ko" | LC_ALL=C sed -n 's/^depends=//p' | tr , ' '); do
        copy_module "$needed" "$dir"
    done
}

pack_kernel() {
    local dir=$CACHE/guest/$RELEASE name
    local modules=$dir/tree/usr/lib/modules/$RELEASE
    rm -rf "$dir"
    mkdir -p "$modules/kernel"
    cp "$GUEST_KERNEL/vmlinuz" "$dir"
    for name in "${GUEST_MODULES[@]}"; do
        copy_module "$name" "$modules/kernel"
    done
    rm -f "$modules/kernel/unpacked"
    touch "$modules"/modules.{order,builtin,builtin.modinfo}
    find "$GUEST_KERNEL/" -maxdepth 1 -name 'modules.builtin*' -exec cp -t "$modules" {} +
    in_root depmod -b "$(inside "$dir/tree/usr")" "$RELEASE"
    archive "$dir/tree" >"$dir/modules.cpio"
    rm -rf "$dir/tree"
}

# stage_checkout FILE...: gathers what differs from run to run in $RUN/stage.
stage_checkout() {
    local stage=$RUN/stage path
    mkdir -p "$stage"/{modules,src/scripts,usr/bin}
    cp "$REPO/scripts/lib/guest-init" "$stage/init"
    [ ! -e "$FAIRIO" ] || cp "$FAIRIO" "$stage/usr/bin"
    for path in tests scripts/scenarios; do
        [ ! -e "$REPO/$path" ] || cp -R "$REPO/$path" "$stage/src/$path"
    done
    for path in "$REPO/target/kmod/$RELEASE"/*.ko; do
        [ ! -e "$path" ] || cp "$path" "$stage/modules"
    done
    for path; do
        [ -e "$path" ] || die "--file $path: no such file"
        cp -RL -- "$path" "$stage/src"
    done
}

pack_initramfs() {
    local dir=$CACHE/guest recipe
    recipe=$(cat "${BASH_SOURCE[0]}" "$CACHE/root.stamp" | cksum)
    once "$dir/programs.stamp" "$recipe" pack_programs
    once "$dir/$RELEASE.stamp" "$recipe $(stat -Lc '%s %Y' "$GUEST_KERNEL/vmlinuz")" pack_kernel
    cp "$dir/$RELEASE/vmlinuz" "$RUN"
    {
        cat "$dir/programs.cpio" "$dir/$RELEASE/modules.cpio"
        archive "$RUN/stage"
    } >"$RUN/initramfs"
}
