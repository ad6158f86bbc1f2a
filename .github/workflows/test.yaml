name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      matrix:
        target: [test, test-user-space]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version-file: e2e/tools/kubernetes/go.mod
          cache: false
      - uses: actions/cache@v4
        with:
          path: ~/.cache/baton
          key: tools-${{ hashFiles('e2e/tools/*/go.mod') }}
      - run: rustup default 1.95 && rustup component add rustfmt clippy
      - run: sudo -E env "PATH=$PATH" "HOME=$HOME" make ${{ matrix.target }}
  kind:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      # Docker, kind, kubectl and helm come with the runner.
      - run: make kind
