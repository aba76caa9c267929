#!/usr/bin/env bash
# Runs the radio profiles named, or all, through `bsn run` against their test devices.
# Needs the environment that `make setup-dev` makes.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/apt-install.sh g++ iproute2 libsoapysdr-dev uhd-soapysdr

# UHD probes for devices whenever it opens one, so it gets a network with only loopback in it.
isolate=(unshare --net)
[ "$(id -u)" = 0 ] || isolate+=(--map-root-user)
"${isolate[@]}" true || {
  echo "This check needs a network namespace: run it as root, or allow user namespaces." >&2
  exit 1
}
export OPENBLAS_NUM_THREADS=1 PATH=$PATH:/usr/sbin:/sbin
exec "${isolate[@]}" sh -c 'ip link set lo up && exec .venv/bin/python -m tests.radio.profiles "$@"' sh "$@"
