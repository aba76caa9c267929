"""Sums over short blocks of samples: the one pass that frame sync makes over the whole stream."""

import numpy as np

from bsn_rx.dsp.jit import kernel
from bsn_rx.dsp.simd import between, load, splat, store, total


@kernel
def block_sums(values: np.ndarray, length: int, lanes: tuple[int, ...], out: np.ndarray) -> None:
    """Fill each row of `out` [blocks, lanes + 2] from `length` samples of `values`.

    There is a lane for each real number in a sample. A row holds the mean of each lane, the mean
    power summed over lanes, and the number of values at a rail.
    """
    width, zero, share = len(lanes), splat(0.0, lanes), np.float32(1 / length)
    # 127/128 is the lowest rail. Floats beyond 1 have another scale, not a rail.
    rail, beyond = splat(0.98, lanes), splat(1.0001, lanes)
    for block in range(len(out)):
        sums, power, at_rail = zero, zero, zero
        for n in range(block * length, (block + 1) * length):
            sample = load(values, n * width, lanes)
            square = sample * sample
            sums, power, at_rail = (
                sums + sample,
                power + square,
                at_rail + between(square, rail, beyond),
            )
        store(out, block * (width + 2), sums * splat(share, lanes))
        out[block, width], out[block, width + 1] = total(power) * share, total(at_rail)


@kernel
def check_window(
    sums: np.ndarray, values: np.ndarray, block: int, lanes: tuple[int, ...]
) -> tuple[bool, float]:
    """Whether a window is finite, and its values at a rail. `sums` leaves out its ends."""
    power, at_rail, ends = 0.0, 0.0, splat(0.0, lanes)
    for row in range(len(sums)):
        power, at_rail = power + sums[row, -2], at_rail + sums[row, -1]
    for n in range(min(2 * block, len(values))):
        first = load(values, n * len(lanes), lanes)
        last = load(values, (len(values) - 1 - n) * len(lanes), lanes)
        ends += first * first + last * last
    return np.isfinite(power + total(ends)), at_rail
