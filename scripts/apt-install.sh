#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing. A name that ends in "?" is
# installed only where the distribution has it.
set -euo pipefail
if ! command -v apt-get >/dev/null; then
  echo "There is no apt here: install ${*%\?} yourself if you want what they provide."
  exit
fi

installed() { [ "$(dpkg-query -W -f='${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }
offered() { apt-cache policy "$1" 2>/dev/null | grep 'Candidate: [0-9]' >/dev/null; }
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")

missing=()
for package in "$@"; do
  installed "${package%\?}" || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0
# One unreachable third-party source must not stop the install.
"${as_root[@]}" apt-get update -qq || true
wanted=()
for package in "${missing[@]}"; do
  if [[ $package != *\? ]] || LC_ALL=C offered "${package%\?}"; then wanted+=("${package%\?}"); fi
done
[ ${#wanted[@]} -gt 0 ] || exit 0
echo "Installing ${wanted[*]} with apt."
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${wanted[@]}" >/dev/null
