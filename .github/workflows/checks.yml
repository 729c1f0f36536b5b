name: Checks
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", mne: "mne==1.12.0" }
          - { python: "3.13", mne: "mne" }
    container: python:${{ matrix.python }}
    env:
      MNE_REQUIREMENT: ${{ matrix.mne }}
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
