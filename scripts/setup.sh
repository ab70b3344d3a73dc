#!/usr/bin/env bash
# Make .venv and install the project into it, at the versions in requirements/.
#   setup.sh basic   simulation alone; touches no system package
#   setup.sh full    also the radio libraries, GNU Radio, PyTorch and the test tools (Debian 12 or 13)
set -euo pipefail
cd "$(dirname "$0")/.."

SYSTEM_PYTHON=/usr/bin/python3
PACKAGES=(python3-venv gnuradio python3-soapysdr libsoapysdr-dev soapysdr-tools libiio0 libiio-utils g++ git
          libuhd-dev libboost-dev soapysdr-module-uhd gir1.2-gtk-3.0 xvfb xauth chromium poppler-utils
          python3-torch dataset-fashion-mnist)

install_system_packages() {
  local missing=() package root=()
  for package in "${PACKAGES[@]}"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing system packages with apt-get: ${missing[*]}"
  command -v apt-get >/dev/null || { echo "There is no apt-get: the full set-up needs Debian 12 or 13." >&2; exit 1; }
  [ "$(id -u)" = 0 ] || root=(sudo)
  "${root[@]}" apt-get update -q
  "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${missing[@]}"
}

# Nothing is resolved here, so no new release of any package can get in.
install_locked() {
  .venv/bin/python -m pip install -q --no-deps -r "requirements/$1.txt"
  .venv/bin/python -m pip install -q --no-deps --no-build-isolation -e .
}

basic() {
  local python=${PYTHON:-python3}
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    { echo "sdr-otac needs Python 3.11 or later: name one with PYTHON=/path/to/python." >&2; exit 1; }
  if [ ! -x .venv/bin/pip ]; then
    if "$python" -c 'import ensurepip' 2>/dev/null; then
      "$python" -m venv .venv
    else  # Debian keeps ensurepip in a package of its own, but an installed pip can do its work.
      "$python" -m venv --without-pip .venv
      "$python" -m pip --python .venv/bin/python install -q pip ||
        { echo "$python has neither ensurepip nor pip: install python3-venv." >&2; exit 1; }
    fi
  fi
  install_locked demo
}

full() {
  install_system_packages
  # Only the system's own Python sees the GNU Radio and SoapySDR bindings.
  if [ -e .venv ] && ! { grep -qx 'include-system-site-packages = true' .venv/pyvenv.cfg &&
                         [ "$(readlink -f .venv/bin/python)" = "$(readlink -f $SYSTEM_PYTHON)" ]; }; then
    local aside
    aside=".venv-before-$(date +%Y%m%d-%H%M%S)"
    echo ".venv cannot see the system's radio libraries. Moving it to $aside and making a new one."
    mv .venv "$aside"
  fi
  [ -x .venv/bin/pip ] || $SYSTEM_PYTHON -m venv --system-site-packages .venv
  install_locked test
  touch .venv/.full
}

case "${1:-}" in
  basic) basic ;;
  full) full ;;
  *) echo "usage: $0 basic|full" >&2; exit 2 ;;
esac
touch .venv/.basic
