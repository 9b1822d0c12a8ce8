# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# Paths, messages and host packages that every script needs.

REPO=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
CACHE=${FAIRIO_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/fairio}
mkdir -p "$CACHE"
CACHE=$(cd "$CACHE" && pwd)
FAIRIO=${CARGO_TARGET_DIR:-$REPO/target}/release/fairio
export REPO CACHE FAIRIO

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

# Prints the comment that opens the running script.
usage() { sed -n '3,/^[^#]/s/^# \{0,1\}//p' "$0"; }

# need_host_command COMMAND PACKAGE...: installs the packages if COMMAND is missing.
need_host_command() {
    local command=$1 sudo=()
    shift
    command -v "$command" >/dev/null && return
    command -v apt-get >/dev/null || die "$command is missing, and there is no apt to install $*"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    say "installing $*"
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" >&2
}

# ssd-emu's ublk bindings are generated at build time.
need_libclang() {
    compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null || need_host_command clang clang libclang-dev
}

# logged LOG COMMAND...: runs a noisy command, and shows the end of its output if it fails.
logged() {
    local log=$1
    shift
    "$@" >"$log" 2>&1 && return
    tail -n 40 "$log" >&2
    die "$1 failed; the whole output is in $log"
}

# once STAMP KEY COMMAND...: runs COMMAND unless STAMP shows that it ran with this KEY.
# Scripts that run side by side wait for each other.
once() {
    local stamp=$1 key=$2
    shift 2
    (
        flock 9
        [ "$(cat "$stamp" 2>/dev/null)" = "$key" ] && exit
        rm -f "$stamp"
        "$@"
        printf '%s\n' "$key" >"$stamp"
    ) 9>"$stamp.lock"
}

# Brings $FAIRIO up to date.
build_fairio() {
    command -v cargo >/dev/null || die "cargo is missing; install Rust with rustup"
    cargo build --quiet --release --manifest-path "$REPO/Cargo.toml" -p fairio
}
