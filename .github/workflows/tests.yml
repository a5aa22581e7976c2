name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }} versions
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # The oldest Python, and the newest for which every dependency has a wheel.
        python: ["3.11", "3.14"]
        versions: [highest]
        include:
          - {os: ubuntu-latest, python: "3.11", versions: lowest-direct}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install uv
      - run: uv pip install --system --resolution ${{ matrix.versions }} -e ".[test]"
      - run: casite solve ca-n2
      - run: python -m pytest -n auto -m "slow or not slow"

  generic-cpu:
    name: Kernels with no AVX and no fused multiply-add
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      NUMBA_CPU_NAME: generic
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: python -m pip install -e ".[test]"
      - run: python -m pytest -n auto tests/core tests/solvers tests/matrix tests/analysis tests/formats

  checks:
    name: Style, types and layers
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install -e ".[all]"
      - run: ruff check .
      - run: ruff format --check .
      - name: No text file is opened in the system's default encoding
        run: ruff check --preview --select PLW1514 casite solvers
      - run: mypy
      - run: lint-imports
