# SPDX-License-Identifier: GPL-2.0 OR MIT
name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: rust:1-bookworm
      # The Debian tree is entered through a mount namespace.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD" && apt-get update
      - run: rustup component add clippy rustfmt
      - run: .ci/run

  dependencies:
    runs-on: ubuntu-latest
    container: rust:1.93-bookworm
    steps:
      - uses: actions/checkout@v4
      - name: The oldest Rust that Cargo.toml names is enough
        run: cargo check --locked --workspace
      - run: scripts/audit
