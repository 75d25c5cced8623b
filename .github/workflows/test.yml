name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    env:
      CLOSECALL_TEST_BROWSER: /usr/bin/google-chrome
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make test

  # Windows has no make, and the linters and the browser need only one system.
  others:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    defaults:
      run:
        shell: bash
    steps:
      - run: git config --global core.symlinks true # closecall/ links to its parts
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - name: Run the demo as a user would, with no extras
        run: |
          python -m pip install .
          cd "$RUNNER_TEMP"
          closecall test junction --cases 500
      - run: python -m pip install --constraint constraints.txt --editable '.[dev]'
      - run: python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder -m "not browser"
