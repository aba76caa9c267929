"""Numpy's arrays: in memory, in `.npy` files and in `.npz` archives. Nothing is unpickled."""

import io
import math
import tokenize
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from bsn_rx.io.recordings.encoding import parse_encoding
from bsn_rx.io.recordings.rows import converted_track
from bsn_rx.io.recordings.source import Source
from bsn_rx.io.recordings.track import Span, Track, as_present, not_iq, planes
from bsn_rx.model.errors import InputError

_HEADER_READERS = {
    1: np.lib.format.read_array_header_1_0,
    2: np.lib.format.read_array_header_2_0,
    3: np.lib.format.read_array_header_2_0,
}
_MOST_HEADER_BYTES = 10_000
# Beside a recording, an array smaller than this is a setting or a result.
_FEWEST_VALUES = 256


def orient(name: str, shape: tuple[int, ...]) -> tuple[int, int, bool]:
    """Samples, antennas, and whether antennas are the first axis. The longer axis is time."""
    axes = [length for length in shape if length != 1]
    if min(shape, default=1) < 1:
        raise InputError(f"{name} is empty: it has no samples")
    if len(axes) > 2:
        raise InputError(
            f"{name} has the shape {shape}: give [samples, antennas], either way round"
        )
    first, second = [*axes, 1, 1][:2]
    return max(first, second), min(first, second), first < second


def choose_array(name: str, sizes: Mapping[str, int], wanted: str | None) -> str:
    """Which of a file's arrays is the recording. `sizes` is 0 for one that is not complex."""
    large = [key for key, size in sizes.items() if size >= _FEWEST_VALUES]
    fitting = [wanted] if wanted else large or [key for key, size in sizes.items() if size]
    if len(fitting) > 1:
        raise InputError(
            f"{name} holds several complex arrays ({', '.join(fitting)}): name each that you "
            f"want, as in {name}:{fitting[0]}"
        )
    if not fitting or not sizes.get(fitting[0]):
        raise InputError(
            f"{name} holds no complex array{f' named {wanted}' if wanted else ''} (it has "
            f"{', '.join(sizes) or 'nothing'}): save the samples as I + jQ, in a plain variable"
        )
    return fitting[0]


def read_array(array: np.ndarray, name: str) -> Track:
    if not np.iscomplexobj(array):
        raise not_iq(name, f"its type is {array.dtype}")
    samples, antennas, turned = orient(name, array.shape)
    rows = array.reshape(antennas, samples).T if turned else array.reshape(samples, antennas)

    def read(first: int, count: int) -> np.ndarray:
        return rows[first : first + count]

    return converted_track(name, (), (samples, antennas), lambda: nullcontext(read))


def read_npy(source: Source, path: Path) -> list[Track]:
    shape, fortran_order, number, offset = _read_header(source)
    # Some programs keep I and Q as the last axis of a real array.
    paired = number.kind in "fiu" and shape[-1:] == (2,) and not fortran_order
    if not (paired or number.kind == "c"):
        raise not_iq(source.name, f"it is an array of {number.name}")
    kind, bits = (number.kind, 8 * number.itemsize) if paired else ("f", 4 * number.itemsize)
    encoding = parse_encoding(f"c{kind}{bits}_{'be' if number.str[0] == '>' else 'le'}")
    if encoding is None:
        raise InputError(f"{source.name} is an array of {number.name}: save it as complex64")
    samples, antennas, turned = orient(source.name, shape[:-1] if paired else shape)
    track = Track(source, (path,), encoding, antennas, (Span(0, samples, offset),), None, None)
    return planes(track) if turned != fortran_order else [as_present(track)]


def read_npz(members: Mapping[str, Source], path: Path, wanted: str | None) -> list[Track]:
    headers = {key: _read_header(member) for key, member in members.items()}
    sizes = {key: math.prod(shape) * (n.kind == "c") for key, (shape, _, n, _) in headers.items()}
    return read_npy(members[choose_array(str(path), sizes, wanted)], path)


def _read_header(source: Source) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Shape, whether the order is Fortran's, type, and where the numbers start."""
    head = io.BytesIO(source.read(0, _MOST_HEADER_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shape, fortran_order, number = _HEADER_READERS[np.lib.format.read_magic(head)[0]](head)
            return shape, fortran_order, number, head.tell()
    except (ValueError, KeyError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise InputError(f"{source.name} is a damaged numpy file: save it again") from None
