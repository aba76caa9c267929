#!/usr/bin/env bash
# Compiles the AVR firmware, runs it in simavr and replays what its switch pin would scatter. Also
# runs the Pico tag's detector in ngspice. With a folder as its argument, it keeps the files there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bash "$root/scripts/apt-install.sh" gcc libc6-dev make gcc-avr avr-libc libsimavr-dev libelf-dev \
  arduino-core-avr arduino-builder ngspice

if [ $# -gt 0 ]; then
  mkdir "$1"
  work=$(cd "$1" && pwd)
else
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
fi
cd "$root"
.venv/bin/python -m tests.hardware.check "$work"
