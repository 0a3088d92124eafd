name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      # The runner comes with rustup and Python, and the script installs the rest. Most of the
      # benchmark data may not be redistributed, so the tests that need it are left out here.
      - run: .ci/run
