name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12"]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # With it, `make test` fetches SeaweedFS, actionlint and a Kubernetes control plane.
      - uses: mamba-org/setup-micromamba@v2
      - run: make lint
      - run: make docs
      # The reference cases are not public, so the tests that read them are skipped.
      - run: make test
