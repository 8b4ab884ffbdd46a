name: test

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
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Install what Qt needs, which takes root
        if: runner.os == 'Linux'
        run: sudo bash scripts/system-libraries.sh
      - name: Install OpenGL in software, which the runner lacks
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: python run.py demo --no-viewer
      - run: python run.py test
