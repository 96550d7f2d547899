name: Test and publish

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        id: newest
        with:
          python-version: "3.14"
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: ./scripts/test
        env:
          NEWEST_PYTHON: ${{ steps.newest.outputs.python-path }}

  windows-and-mac:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # Windows's runners have no OpenGL of their own.
      - uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
      - run: python -m pip install tox tox-uv
      - run: python -m tox run -e core,pyqt6,wheel

  build:
    if: github.ref_type == 'tag'
    needs: [linux, windows-and-mac]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: pipx run build
      - name: Check that the tag is the version, and that the description has its links
        run: |
          pipx run twine check --strict dist/*
          unzip -p "dist/napari_asplund-${GITHUB_REF_NAME#v}-py3-none-any.whl" "*/METADATA" > METADATA
          grep -F "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/blob/$GITHUB_REF_NAME/" METADATA
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
