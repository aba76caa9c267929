#!/usr/bin/env bash
# Builds the last commit from its git URL, installs the wheel without and with GNU Radio, and uses it
# outside the checkout, as someone who can write neither to the install nor to a home folder.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=${SYSTEM_PYTHON:-/usr/bin/python3}
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
umask 022
chmod 755 "$work"
cd "$work"
mkdir -m 777 tmp plain gnuradio
"$root/.venv/bin/python" -m pip wheel -q --no-deps -w wheel "git+file://$root"
git -C "$root" archive HEAD docs/examples | tar -x

install() { # a further requirement, options for venv
  [ ! -d env ] || { chmod -R u+w env && rm -rf env; }
  "$python" -m venv "${@:2}" env
  env/bin/pip install -q --no-compile wheel/*.whl "$1"
  # With the same path and dates, the second install can use the first one's compiled kernels.
  find env/lib/*/site-packages/bsn_rx -name '*.py' -exec touch -t 202601010000 {} +
  chmod -R a-w env
}

guest() { # a command, whose log is shown only if it fails
  local user=()
  # Root may write anywhere.
  [ "$(id -u)" != 0 ] || user=(setpriv --reuid=65534 --regid=65534 --clear-groups)
  "${user[@]}" env -i PATH="$work/env/bin:/usr/bin:/bin" HOME=/nonexistent TMPDIR="$work/tmp" \
    PYTHONPYCACHEPREFIX="$work/tmp/python" "$@" 2>log || { cat log >&2; return 1; }
}

readings() { # folder, what the front end should say
  cd "$work/$1"
  guest bsn init site.toml --cores 3 --tags 30
  guest bsn simulate site.toml --frames 60 --seed 1 --record air --report report.html >simulated
  grep "front end: $2" log
  guest bsn replay site.toml air/*.sigmf-meta >replayed
  cmp simulated replayed
  # Measurements may differ in their last digit between versions of numpy; readings may not.
  cut -d, -f2-6 replayed >readings
  test -s readings
  cmp ../plain/readings readings
  echo "$1: $(wc -l <readings) readings"
}

install numpy
readings plain "a plain loop"
find "$work"/tmp/bsn-rx-cache-* -name '*.nbc' | grep -c . | sed 's/$/ kernels in the private cache/'

for name in demo b210 rtlsdr flowgraphs avr arduino pico; do guest bsn init --copy $name; done
for file in b210.toml flowgraphs/replay.grc avr/BsnTag/src/tag.c BsnTag/library.properties; do
  test -s $file || { echo "the package lacks $file" >&2; exit 1; }
done
guest bsn simulate demo.toml --frames 3 >/dev/null
guest bsn tag config demo.toml 1 --output pico/config.py
echo "the packaged files are there"

guest python - <<'END'
import numpy as np

import bsn_rx

files = [f"air/core{core}.sigmf-meta" for core in (1, 2, 3)]
simulated = bsn_rx.simulate("site.toml", frames=60, seed=1)
assert simulated.summary["readings"] == len(open("readings").readlines())
counts = [np.fromfile(name.replace("-meta", "-data"), "<i2") for name in files]
arrays = [(each / 32768).view(complex).reshape(-1, 4) for each in counts]
assert len(bsn_rx.replay("site.toml", arrays, rate_hz=1e6).readings) == len(simulated.readings)
assert next(iter(bsn_rx.vectors("site.toml", files))).vectors.shape[1:3] == (2, 4)
print("replay, simulate and vectors work from Python")
END
for example in ../docs/examples/*.py; do
  guest python "$example" >/dev/null
  echo "$(basename "$example") runs"
done

cd "$work"
major=$("$python" -s -c 'import numpy; print(numpy.__version__.split(".")[0])')
install "numpy==$major.*" --system-site-packages
readings gnuradio "GNU Radio"
