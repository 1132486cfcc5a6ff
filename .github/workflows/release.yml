# Builds wheels and binaries, and for a version tag attaches them to a draft release.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu}
          - {runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu}
          - {runner: macos-14, target: aarch64-apple-darwin}
          - {runner: windows-2022, target: x86_64-pc-windows-msvc}
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    steps:
      # python/heatball/spark.py is a symbolic link, which Git for Windows would check out as a text file.
      - run: git config --global core.symlinks true
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # With --sdist, the wheel is built from the source distribution, which tests that too.
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: "2_28"
          args: --release --sdist --out dist
      - name: Try the wheel
        run: |
          pip install --no-index dist/*.whl
          heatball select fixtures/diamonds.parquet --budget 50 --out "$RUNNER_TEMP/selection.parquet"
          heatball estimate "$RUNNER_TEMP/selection.parquet" --labels fixtures/diamonds.truth.parquet --label label
      - name: Build the binary
        env:
          TARGET: ${{ matrix.target }}
        run: |
          cargo install --locked --path . --root staged --target-dir "$RUNNER_TEMP/target"
          cp LICENSE README.md staged/bin/
          tar -czf "dist/heatball-$TARGET.tar.gz" -C staged/bin .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: dist

  release:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-22.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: artifacts
      - name: Create a draft release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          mkdir dist
          for folder in artifacts/*; do cp "$folder"/* dist/; done
          gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --draft --generate-notes
