#!/usr/bin/env bash
# Write requirements/test.txt and requirements/demo.txt: exact versions, for Python 3.11 and later.
#   lock.sh             keep the locked versions, and follow a change to pyproject.toml
#   lock.sh --upgrade   move to the newest versions
set -euo pipefail
cd "$(dirname "$0")/.."

UV_VERSION=0.13.15
tool=$(mktemp -d)
trap 'rm -rf "$tool"' EXIT
.venv/bin/python -m pip install -q --target "$tool" "uv==$UV_VERSION"

lock() {
  "$tool/bin/uv" pip compile --quiet --universal --python .venv/bin/python --python-version 3.11 --no-annotate \
    --custom-compile-command "make lock" pyproject.toml requirements/tools.in "$@"
}
# The tests take Debian's PyTorch, since PyPI's build takes gigabytes.
lock --all-extras --no-extra torch --output-file requirements/test.txt "$@"
lock --constraints requirements/test.txt --output-file requirements/demo.txt --upgrade
