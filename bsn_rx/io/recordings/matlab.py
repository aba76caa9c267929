"""MATLAB's files of versions 6 and 7, which Octave and scipy also write.

After 128 bytes, each variable is an element: a type, a size and its contents, which may be
compressed. A complex matrix's contents are the elements flags, shape, name, real and imaginary
part, each part column after column. Scipy's reader would load a whole variable, on trust.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bsn_rx.io.recordings.arrays import choose_array, orient
from bsn_rx.io.recordings.inflated import inflated
from bsn_rx.io.recordings.rows import ReadRows, converted_track
from bsn_rx.io.recordings.source import Source, read_at
from bsn_rx.io.recordings.track import MAX_CHANNELS, Track
from bsn_rx.model.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_COMPLEX_FLAG, _NUMERIC_CLASSES = 0x800, range(6, 16)
_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MOST_VARIABLES = 10_000


@dataclass(frozen=True)
class _Element:
    kind: int
    offset: int  # of its contents
    size: int
    end: int  # with its padding


@dataclass(frozen=True)
class _Variable:
    source: Source
    shape: tuple[int, ...]  # (0,) unless it is a complex matrix
    numbers_at: int


def read_matlab(source: Source, wanted: str | None) -> Track:
    order = _ORDERS.get(source.read(124, 4))
    if order is None or source.size is None:
        raise InputError(
            f"{source.name} is a MATLAB file of another version than 6 or 7, or a pipe: "
            "save it to a file with save(file, variable, '-v7')"
        )
    variables = dict(_variables(source, order))
    sizes = {name: math.prod(variable.shape) for name, variable in variables.items()}
    name = choose_array(source.name, sizes, wanted)
    held, label = variables[name].source, f"{source.name}:{name}"
    samples, antennas, interleaved = orient(label, variables[name].shape)
    real = _element(held, variables[name].numbers_at, order)
    # MATLAB stores each part in the narrowest type that holds it.
    parts = [
        (part, np.dtype(order + _NUMBERS.get(part.kind, "V1")))
        for part in (real, _element(held, real.end, order))
    ]
    if antennas > MAX_CHANNELS or any(
        number.kind == "V" or part.size != sizes[name] * number.itemsize for part, number in parts
    ):
        raise _damaged(source, f"{name} does not hold samples of its shape")
    columns, width = (1, antennas) if interleaved else (antennas, 1)

    @contextmanager
    def open_rows() -> Iterator[ReadRows]:
        with ExitStack() as stack:
            # One reader for each run of numbers, so that each only ever moves forwards.
            runs = [
                (stack.enter_context(held.open()), part.offset + at * part.size // columns, number)
                for part, number in parts
                for at in range(columns)
            ]
            yield lambda first, count: _rows(runs, first, count, width)

    return converted_track(label, (Path(source.name),), (samples, antennas), open_rows)


def _rows(runs: list[tuple[Any, int, np.dtype]], first: int, count: int, width: int) -> np.ndarray:
    values = []
    for file, offset, number in runs:
        stride = width * number.itemsize
        raw = read_at(file, offset + first * stride, count * stride)
        values.append(raw[: len(raw) // stride * stride].view(number).reshape(-1, width))
    count = min(map(len, values))
    real, imaginary = np.split(np.hstack([each[:count] for each in values]), 2, axis=1)
    return np.stack([real, imaginary], axis=2).astype(float).view(complex)[..., 0]


def _variables(source: Source, order: str) -> Iterator[tuple[str, _Variable]]:
    assert source.size is not None
    offset = 128
    for _ in range(_MOST_VARIABLES):
        if offset + 8 > source.size:
            return
        held, matrix = source, _element(source, offset, order)
        offset = matrix.offset + matrix.size
        if matrix.kind == _COMPRESSED:
            held = inflated(source, matrix.offset, matrix.size)
            matrix = _element(held, 0, order)
        if matrix.kind != _MATRIX:
            raise _damaged(source, "it holds something other than variables")
        flags = _element(held, matrix.offset, order)
        shape = _element(held, flags.end, order)
        name = _element(held, shape.end, order)
        bits = struct.unpack(order + "I", held.read(flags.offset, 4))[0]
        lengths = np.frombuffer(held.read(shape.offset, min(shape.size, 64) & ~3), order + "u4")
        fits = bits & _COMPLEX_FLAG and bits & 0xFF in _NUMERIC_CLASSES
        text = held.read(name.offset, min(name.size, 63)).decode("ascii", "replace")
        yield text, _Variable(held, tuple(lengths.tolist()) if fits else (0,), name.end)


def _element(source: Source, offset: int, order: str) -> _Element:
    tag = source.read(offset, 8)
    if len(tag) < 8:
        raise _damaged(source, "it ends within a variable")
    kind, size = struct.unpack(order + "II", tag)
    # Contents of up to four bytes share the tag.
    if kind >> 16:
        return _Element(kind & 0xFFFF, offset + 4, min(kind >> 16, 4), offset + 8)
    return _Element(kind, offset + 8, size, offset + 8 + size + -size % 8)


def _damaged(source: Source, evidence: str) -> InputError:
    return InputError(f"{source.name} is a damaged MATLAB file ({evidence}): save it again")
