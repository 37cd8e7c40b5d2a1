name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    env:
      BILEVEL_DATA: ${{ github.workspace }}/target/data
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/semver reads the released commit.
          fetch-depth: 0
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            target
          key: ${{ runner.os }}-${{ hashFiles('Cargo.lock') }}
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - name: Fetch the data sets that the large tests read
        run: for name in mnist bodyfat omniglot; do cargo run --quiet -- data fetch "$name"; done
      - run: bash .ci/run
        env:
          # The only source of CIFAR-10 can take an hour.
          SKIP_TEST: runs_on_cifar10

  oldest-rust:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.89 --profile minimal
      - run: cargo +1.89 check --workspace --all-targets --locked
