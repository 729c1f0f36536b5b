name: Build
on:
  push:
    branches: [main]
    tags: ["v*"]
  workflow_dispatch:
permissions:
  contents: read
jobs:
  wheel-and-manual:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: pip install build '.[doc]'
      - run: python -m build
      - run: sphinx-build -W --keep-going doc doc/_build
      - uses: actions/upload-artifact@v4
        with:
          name: distributions
          path: dist
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: doc/_build
