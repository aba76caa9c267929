"""Brings the cores' vectors into the form that the kernels of `best` work on; see `scene`."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.jit import kernel
from bsn_rx.dsp.simd import aligned_zeros


class Loaded(NamedTuple):
    vectors: list[np.ndarray | None]  # for each core; None if it did not report
    z: np.ndarray
    rows: np.ndarray
    scales: np.ndarray  # [cores] takes z back to the correlators' units


class Intake:
    """Has room for two frames, so that one can be loaded while the other is decoded."""

    def __init__(self, *shape: int) -> None:
        self._buffers = cycle([aligned_zeros(*shape), aligned_zeros(*shape)])

    def load(self, vectors: list[np.ndarray | None]) -> Loaded:
        z, rows, scales = (
            next(self._buffers),
            np.zeros(len(vectors), np.int64),
            np.ones(len(vectors)),
        )
        for core, heard in enumerate(vectors):
            if heard is not None:
                rows[core], scales[core] = 4 * heard.shape[2], _to_real_rows(heard, z[core])
        return Loaded(vectors, z, rows, scales)


@kernel
def _to_real_rows(vectors: np.ndarray, z: np.ndarray) -> float:
    """Fill one core's `z` with cos - j·sin, scaled to suit float32. Returns the scale removed."""
    subchannels, _, antennas, symbols = vectors.shape
    size, some = 0.0, vectors.ravel()[::7]
    for value in some:
        size += abs(value.real) + abs(value.imag)
    scale = max(size / len(some), 1e-30)
    for c in range(subchannels):
        for antenna in range(antennas):
            for part in range(2):
                factor = np.float32((1 - 2 * part) / scale)
                for n in range(symbols):
                    z[c, 4 * antenna + part, n] = vectors[c, part, antenna, n].real * factor
                    z[c, 4 * antenna + 2 + part, n] = vectors[c, part, antenna, n].imag * factor
    return scale
