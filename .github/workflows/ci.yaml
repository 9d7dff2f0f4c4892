# Runs the steps of .ci/run that need nothing but this repository. See CONTRIBUTING.md.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.steps }}
    runs-on: ubuntu-24.04
    timeout-minutes: 35
    strategy:
      fail-fast: false
      matrix:
        # `released-api` and `python` reuse what `test` builds.
        steps: [lint, test released-api python, labs]
    steps:
      - uses: actions/checkout@v4
        with:
          # `released-api` and `python` read the released commits.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
      - run: rustup toolchain install 1.95 --profile default && rustup default 1.95
      - run: sudo --preserve-env env "PATH=$PATH" "HOME=$HOME" .ci/run ${{ matrix.steps }}
