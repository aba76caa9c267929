"""What the hand-written vectors and Cholesky factors gain over plain loops and the libraries.

Each rival does the same sums, on arrays of the sizes that 4 antennas give. Plain loops may reorder
their sums, so that numba can vectorise them. The receiver's own may not (see `dsp.jit`), which is
the only reason for its vectors in a burst's fit.
"""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from bsn_rx.dsp.bursts.products import projection
from bsn_rx.dsp.detect import cholesky, linalg
from bsn_rx.dsp.frontend import periodogram, product
from bsn_rx.dsp.frontend.blocksums import block_sums
from bsn_rx.dsp.simd import aligned_zeros, lanes_of
from bsn_rx.lab.bench.material import RATE_HZ
from bsn_rx.lab.sim.layout import DEFAULT_LINK

_SYMBOLS, _LANES, _RIDGE = 96, lanes_of(8), 1.0
_plain = numba.njit(fastmath=True, error_model="numpy")


class Contest(NamedTuple):
    """`ours` and `rival` each take `arguments`, and then an array of `shape` to fill."""

    what: str
    ours: Callable[..., Any]
    rival_name: str
    rival: Callable[..., Any]
    arguments: tuple[Any, ...]
    shape: tuple[int, ...]


@_plain
def _filter(rows: np.ndarray, target: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    linalg.correlate(rows, len(rows), target, weights)
    linalg.fill(out, 0.0)
    linalg.add_rows(rows, len(rows), weights, 1.0, out)


@_plain
def _filter_loops(rows: np.ndarray, target: np.ndarray, _: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for i in range(len(rows)):
        weight = np.float32(0)
        for n in range(len(out)):
            weight += rows[i, n] * target[n]
        for n in range(len(out)):
            out[n] += weight * rows[i, n]


@_plain
def _filter_blas(
    rows: np.ndarray, target: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    np.dot(np.dot(rows, target, weights), rows, out)


@_plain
def _whiten(rows: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    linalg.copy_rows(rows, 0, len(rows), out, 0)
    cholesky.whiten(out, len(out), _RIDGE, upper)


@_plain
def _whiten_lapack(rows: np.ndarray, upper: np.ndarray, out: np.ndarray) -> None:
    np.dot(rows, rows.T, upper)
    for i in range(len(rows)):
        upper[i, i] += _RIDGE
    np.dot(np.linalg.inv(np.linalg.cholesky(upper)), rows, out)


@_plain
def _project(steps: np.ndarray, wave: np.ndarray, out: np.ndarray) -> None:
    along, out[2] = projection(steps, wave)
    out[0], out[1] = along.real, along.imag


def _project_loop(steps: np.ndarray, wave: np.ndarray, out: np.ndarray) -> None:
    along, energy = np.complex64(0), np.float32(0)
    for k in range(len(wave)):
        along += steps[k] * np.conj(wave[k])
        energy += steps[k].real * steps[k].real + steps[k].imag * steps[k].imag
    out[0], out[1], out[2] = along.real, along.imag, energy


@_plain
def _block_sums_loops(values: np.ndarray, length: int, lanes: Any, out: np.ndarray) -> None:
    out[:] = 0
    for block, row in enumerate(out):
        power, at_rail = np.float32(0), 0
        for sample in values[block * length : (block + 1) * length]:
            for lane in range(len(lanes)):
                square = sample[lane] * sample[lane]
                row[lane] += sample[lane] * np.float32(1 / length)
                power, at_rail = power + square, at_rail + (0.98 < square <= 1.0001)
        row[-2], row[-1] = power / length, at_rail


@_plain
def _bank(values: np.ndarray, bank: Any, scratch: Any, out: np.ndarray) -> None:
    product.multiply(values, bank, -0.5, 0.0, np.zeros(4, np.complex64), _LANES, scratch)
    linalg.copy_rows(scratch.raw, 0, len(out), out, 0)


def _bank_blas(values: np.ndarray, bank: Any, _: Any, out: np.ndarray) -> None:
    """The easier job: it neither turns the samples nor takes their DC or their means."""
    taps = int(bank.symbol)
    symbols = values[: _SYMBOLS * taps].reshape(_SYMBOLS, taps, -1)
    np.matmul(bank.rows[:, :taps], symbols, out=out.reshape(len(out), _SYMBOLS, -1).swapaxes(0, 1))


def _spectrum(values: np.ndarray, out: np.ndarray) -> None:
    out[:] = periodogram.ranked_powers(values)


def _spectrum_numpy(values: np.ndarray, out: np.ndarray) -> None:
    segments = values.view(np.complex64).reshape(*out.shape, -1) * periodogram.TAPER[:, None]
    powers = (np.abs(np.fft.fft(segments, axis=1)) ** 2).mean(2)
    out[:] = np.sort(np.fft.fftshift(powers, 1), 0)


def contests() -> Iterator[Contest]:
    def noise(*shape: int) -> np.ndarray:
        values = aligned_zeros(*shape)
        values[:] = np.random.default_rng(shape).uniform(-0.9, 0.9, shape)
        return values

    samples, bank = noise(100 * _SYMBOLS + 1, 8), product.make_bank(DEFAULT_LINK, RATE_HZ, _SYMBOLS)
    sums = samples, 25, _LANES
    yield Contest("Sums for frame sync", block_sums, "loops", _block_sums_loops, sums, (384, 10))
    frame = samples, bank, product.make_scratch(bank, 4)
    yield Contest("A frame's correlators", _bank, "BLAS", _bank_blas, frame, (16, 8 * _SYMBOLS))
    bins = len(periodogram.TAPER)
    yield Contest("Spectrum", _spectrum, "numpy", _spectrum_numpy, (noise(8 * bins, 8),), (8, bins))
    filtering = noise(16, _SYMBOLS), noise(_SYMBOLS), noise(16)
    for name, rival in ("loops", _filter_loops), ("BLAS", _filter_blas):
        yield Contest("A packet's filter", _filter, name, rival, filtering, (_SYMBOLS,))
    for rows in 16, 32:
        what, arrays = (
            f"Cholesky whitening of {rows} rows",
            (noise(rows, _SYMBOLS), noise(rows, rows)),
        )
        yield Contest(what, _whiten, "LAPACK", _whiten_lapack, arrays, (rows, _SYMBOLS))
    burst = tuple(noise(2, 8 * _SYMBOLS).view(np.complex64))
    for name, build in ("a loop in order", numba.njit), ("a reordered loop", _plain):
        yield Contest("A burst's fit", _project, name, build(_project_loop), burst, (3,))


def _calls(function: Any, arguments: tuple[Any, ...]) -> Callable[[], float]:
    """Times a call. Compiled code is called from a compiled loop, as the receiver calls it."""
    count = 200

    def repeat(*arguments: Any) -> None:
        for _ in range(count):
            function(*arguments)

    run = partial(numba.njit(repeat) if hasattr(function, "py_func") else repeat, *arguments)
    run()
    return lambda: timeit.timeit(run, number=1) / count


def bench_kernels(folder: Path) -> Iterator[tuple[str, str, str, str]]:
    for contest in contests():
        arguments = *contest.arguments, aligned_zeros(*contest.shape)
        timers = [_calls(each, arguments) for each in (contest.ours, contest.rival)]
        ours_s, rival_s = np.min([[timer() for timer in timers] for _ in range(15)], axis=0)
        figures = f"{ours_s * 1e6:.2f} µs", f"{contest.rival_name} {rival_s * 1e6:.2f} µs"
        yield contest.what, *figures, f"{rival_s / ours_s:.1f}× faster"
