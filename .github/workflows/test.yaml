# `make test`, and the dependencies' advisories. The release waits for both.
name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
  # Advisories appear without any commit.
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: "1.95"
  CARGO_INCREMENTAL: "0"

jobs:
  test:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      # Every other check must run. The sample files are not public, and the testbed needs cgroup v1, so kind stands in.
      MAY_LACK: samples testbed
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            ~/.cache/slotwise
            target
          key: test-${{ hashFiles('Cargo.lock', 'tests/peers/folder', 'tests/machine/needs.sh') }}
          restore-keys: test-
      - name: Prepare the machine
        run: |
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
          sudo apt-get update -qq
          sudo apt-get install -y -qq nutcracker
          sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0 kernel.yama.ptrace_scope=0
      - run: make test

  advisories:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: make advisories
