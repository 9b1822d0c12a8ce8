# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Container images, made with tar from this machine's files.

# pack_image ARCHIVE NAME:TAG PROGRAM [ARGUMENT]...: the image has the program and its libraries,
# and runs it. The archive is what 'docker save' writes.
pack_image() {
    local archive=$1 name=$2 program=$3 dir library command machine=amd64
    dir=$(mktemp -d)
    command=$(printf ',"%s"' "/usr/bin/${program##*/}" "${@:4}")
    [ "$(uname -m)" != aarch64 ] || machine=arm64
    install -D -s -t "$dir/files/usr/bin" "$program"
    for library in $(ldd "$program" | grep -o '/[^ ]*'); do
        install -D "$library" "$dir/files$library"
    done
    tar -c --owner 0 --group 0 --sort name --mtime @0 -f "$dir/layer.tar" -C "$dir/files" .
    cat >"$dir/config.json" <<END
{"architecture": "$machine", "os": "linux",
 "config": {"Entrypoint": [${command#,}], "Env": ["PATH=/usr/bin"]},
 "rootfs": {"type": "layers", "diff_ids": ["sha256:$(sha256sum <"$dir/layer.tar" | cut -d' ' -f1)"]}}
END
    echo "[{\"Config\": \"config.json\", \"RepoTags\": [\"$name\"], \"Layers\": [\"layer.tar\"]}]" >"$dir/manifest.json"
    tar -c --owner 0 --group 0 -f "$archive" -C "$dir" manifest.json config.json layer.tar
    rm -rf "$dir"
}
