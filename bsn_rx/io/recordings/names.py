"""What the usual file names say about their samples."""

import re
from pathlib import PurePath

from bsn_rx.io.recordings.encoding import Encoding, parse_encoding

_PREFIX = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
# Of Universal Radio Hacker and PortaPack. Elsewhere in a name, these could mean anything.
_EXTENSIONS = {".complex": "cf32", ".c16": "cs16", ".c8": "cs8"}
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
# A whole word, such as 433.92M, 250k, 2.4Msps or 867500000Hz.
_QUANTITY = re.compile(
    r"(?<![^\W_])(?<!\d[.,])(\d+(?:\.\d+)?(?:e\d)?)([kmg]?)(hz|sps|)(?![^\W_])", re.IGNORECASE
)
# Universal Radio Hacker writes the decimal point as an underscore: -433_92MHz-2_4MSps.
_URH = re.compile(r"-[\d_]+[kKMG]?Hz-[\d_]+[kKM]?Sps")


def encoding_in(name: str) -> Encoding | None:
    """From the extension, or else from the one word of the name that is a complex type."""
    path = PurePath(name.lower())
    if _GQRX.search(path.name):
        return parse_encoding("cf32")
    words = re.findall(r"[a-z0-9]+(?:_[lb]e(?![a-z0-9]))?", path.stem)
    named = {found for found in map(parse_encoding, words) if found and found.is_complex}
    by_extension = parse_encoding(_EXTENSIONS.get(path.suffix, path.suffix[1:]))
    return by_extension or (named.pop() if len(named) == 1 else None)


def tuning_in(name: str) -> tuple[float | None, float | None]:
    """Sample rate and centre frequency in Hz; None for one that is absent or in doubt."""
    name = _URH.sub(lambda found: found[0].replace("_", "."), PurePath(name).name)
    if gqrx := _GQRX.search(name):
        return float(gqrx[2]), float(gqrx[1])
    rates, frequencies, bare = [], [], []
    for number, prefix, unit in _QUANTITY.findall(name):
        # Rounded, since 1.024 * 1e6 is not exactly 1024000.
        value = round(float(number) * _PREFIX[prefix.lower()], 3)
        if unit.lower() == "sps":
            rates.append(value)
        elif unit:
            frequencies.append(value)
        elif prefix in ("k", "K", "M", "G"):
            bare.append((value, prefix))
    # As rtl_433 has it, a bare k is the rate and a bare M the frequency. A far smaller M after
    # the frequency can only be the rate.
    for value, prefix in bare:
        is_rate = prefix in "kK" or (len(frequencies) == 1 and 10 * value <= frequencies[0])
        if not is_rate:
            frequencies.append(value)
        elif not rates or rates[0] in (other for other, _ in bare):
            rates.append(value)
    return _only(rates), _only(frequencies)


def _only(values: list[float]) -> float | None:
    return values[0] if len(set(values)) == 1 and values[0] else None
