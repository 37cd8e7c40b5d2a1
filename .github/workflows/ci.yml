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

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, macos-14, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      # The oldest Python that the one wheel serves.
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: "2_28"
      - run: pip install dist/*.whl pytest pandas polars
      - run: bilevel run quickstart
      - run: pytest python/tests/test_{run,numpy,estimators,processes,tables}.py
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist
