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
    # .ci/workspace needs Debian 12, whose packages include cv_bridge, and root to install them.
    container:
      image: debian:12
      options: --shm-size 1g  # Fast DDS passes images through /dev/shm, which has 64 MB otherwise.
    timeout-minutes: 60
    steps:
      # Without git, the checkout is a plain archive, and .ci/workspace cannot list its files.
      - name: Install the tools
        run: |
          apt-get update -qq
          apt-get install -qq --no-install-recommends \
            ca-certificates cmake g++ git make python3-dev python3-venv
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v4
      # .ci/oldest needs Python 3.10, which Debian 12 lacks.
      - name: Install Python 3.10
        run: |
          python3 -m venv /opt/uv
          /opt/uv/bin/pip install --quiet uv
          UV_PYTHON_BIN_DIR=/usr/local/bin /opt/uv/bin/uv python install 3.10
      - run: .ci/run
