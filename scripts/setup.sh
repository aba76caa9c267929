#!/usr/bin/env bash
# Installs GNU Radio from apt and this project into .venv. With "dev", also what the tests need.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${SYSTEM_PYTHON:-/usr/bin/python3}
packages=(gnuradio python3-venv)
project=.
if [ "${1:-}" = dev ]; then
  # The firmware's tests prefer the distribution's MicroPython; pip brings one where it has none.
  packages+=(g++ git libsoapysdr-dev mosquitto openssl uhd-soapysdr)
  packages+=('micropython?' 'chromium?' 'chromium-driver?')
  project='.[dev]'
fi

bash scripts/apt-install.sh "${packages[@]}"

"$python" -m venv --system-site-packages .venv
# GNU Radio's bindings load only with the major version of numpy that they were built against.
major=$("$python" -s -c 'import numpy; print(numpy.__version__.split(".")[0])' 2>/dev/null || true)
echo "Installing bsn-rx into .venv."
.venv/bin/python -m pip install -q -e "$project" "numpy${major:+==$major.*}"
# As pip does for a wheel. Without it, a Python that writes no bytecode starts 0.2 s later.
.venv/bin/python -m compileall -q bsn_rx allocator
echo "Compiling the receiver's kernels, once."
first=$(mktemp -d)
trap 'rm -r "$first"' EXIT
# The replay compiles the front end for 16-bit files.
{ .venv/bin/bsn simulate docs/demo.toml --frames 3 --record "$first/iq" &&
  .venv/bin/bsn replay "$first/iq/site.toml" "$first"/iq/core*.sigmf-meta; } >/dev/null 2>"$first/log" ||
  { cat "$first/log" >&2; exit 1; }
