# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# The guest's initramfs: cached archives of programs and stock modules, then one of the checkout.

GUEST_PROGRAMS=(
    bash blkid blkparse blktrace busybox chattr chrt depmod dmsetup e2fsck fallocate fio insmod jq
    mkfs.ext4 mkfs.xfs modinfo modprobe rmmod xfs_repair
)
FOREIGN_PACKAGES=(bash blktrace busybox-static e2fsprogs fio jq kmod util-linux xfsprogs)
GUEST_MODULES=(
    bfq btrfs configfs crc32c_generic dm-delay dm-mod dm-thin-pool ext4 kyber-iosched loop mq-deadline
    null_blk nvme overlay raid0 raid1 scsi_debug sd_mod ublk_drv virtio_blk virtio_console virtio_pci xfs
)

# inside PATH: prints where a path in the cache appears to in_root.
inside() { printf '/cache%s\n' "${1#"$CACHE"}"; }

# archive DIR: prints DIR, which is in the cache, as an archive. Unpacking is the slowest part of
# an emulated boot, so it is not compressed.
archive() {
    in_root env -C "$(inside "$1")" sh -c 'find . | cpio --quiet -o -H newc -R 0:0'
}

# Another architecture's programs are only unpacked, so nothing has to emulate them on the host.
unpack_foreign_programs() {
    rm -rf "$ROOT-$ARCHITECTURE"
    logged "$ROOT-$ARCHITECTURE.log" mmdebstrap --variant=extract --architectures="$ARCHITECTURE" \
        --aptopt='APT::Sandbox::User "root"' --include="${FOREIGN_PACKAGES[*]}" \
        "$SUITE" "$ROOT-$ARCHITECTURE" "$(debian_mirror)"
}

# pack_programs DIR: makes DIR.cpio.
pack_programs() {
    local dir=$1 tree=$ROOT
    if [ "$ARCHITECTURE" != amd64 ]; then
        tree=$ROOT-$ARCHITECTURE
        once "$tree.stamp" "${FOREIGN_PACKAGES[*]}" unpack_foreign_programs
    fi
    rm -rf "$dir"
    mkdir -p "$dir"/{dev,etc,mnt,out,proc,run,sys,tmp,usr/{bin,lib,lib64}}
    ln -s usr/bin usr/lib usr/lib64 "$dir"
    ln -s usr/bin "$dir/sbin"
    cp "$ROOT"/etc/{group,mke2fs.conf,passwd} "$dir/etc"
    printf '%s\n' ext4 xfs >"$dir/etc/filesystems"
    in_root scripts/lib/copy-programs "$(inside "$tree")" "$(inside "$dir")" "${GUEST_PROGRAMS[@]}"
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

# pack_kernel DIR
pack_kernel() {
    local dir=$1 name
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
    [ ! -e "$FAIRIO" ] || [ "$ARCHITECTURE" != amd64 ] || cp "$FAIRIO" "$stage/usr/bin"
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

# Each recipe has a folder of its own, since checkouts that differ may share the cache.
pack_initramfs() {
    local dir programs
    dir=$CACHE/guest/$(cat "$REPO"/scripts/lib/{initramfs.sh,copy-programs} "$CACHE/root.stamp" | cksum | cut -d' ' -f1)
    programs=$dir/programs-$ARCHITECTURE
    mkdir -p "$dir"
    once "$programs.stamp" packed pack_programs "$programs"
    once "$dir/$RELEASE.stamp" "$(stat -Lc '%s %Y' "$GUEST_KERNEL/vmlinuz")" pack_kernel "$dir/$RELEASE"
    cp "$dir/$RELEASE/vmlinuz" "$RUN"
    {
        cat "$programs.cpio" "$dir/$RELEASE/modules.cpio"
        archive "$RUN/stage"
    } >"$RUN/initramfs"
}
