"""Draws one packet out of a residual with a widely linear MMSE filter, trained on itself.

The real rows are whitened into Q, so the filter for a target sequence t is Q·t and its output is
QᵀQ·t. Cancelling other packets took a part of this one along, which the target's projection on
their basis puts back. The target starts from the known symbols and grows by soft decisions. Each
output leaves out its own symbol's share, so that a wrong decision cannot confirm itself.
"""

from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.detect import check, cholesky, linalg
from bsn_rx.dsp.detect.cancel import Fit
from bsn_rx.dsp.detect.scene import Scene, modulate
from bsn_rx.dsp.jit import inner
from bsn_rx.dsp.simd import aligned_zeros

_ITERATIONS = 16
# Mean |y| over rms y is 0.80 for noise and 1 for clean symbols. Only outputs that look like symbols
# are put to the CRC, so that it sees few words that are random.
_SYMBOL_LIKE = 0.87
# The same ratio by iteration. Most attempts that will fail fall below these, and few others.
_PROMISING = (0.845, 0.875, 0.895)
_MOST_ADDRESS_ERRORS = 3
# Decisions are soft within this share of the rms output.
_SOFT_WITHIN = 0.67


class Filter(NamedTuple):
    """Working arrays, reused from one packet to the next."""

    rows: np.ndarray  # float32 [real rows, symbols]: the residual, then Q
    size: np.ndarray  # int64 [2]: how many rows are in use, and how many waves they are free of
    upper: np.ndarray  # Cholesky factor of the rows' covariance
    known_upper: np.ndarray  # the same for Q over the known symbols
    leverage: np.ndarray  # float32 [symbols]: each symbol's share in its own output
    weights: np.ndarray  # float32 [real rows]
    target: np.ndarray  # float32 [symbols]
    output: np.ndarray  # float32 [symbols]
    turns: np.ndarray  # float32 [6, symbols]: exp(jωτ), then the target's wave and its projection
    shares: np.ndarray  # complex64 [waves]: the target along the cancelled basis
    doubtful: np.ndarray  # for the repair of a failed check


def new_filter(rows: int, symbols: int) -> Filter:
    shapes = (
        (rows, rows),
        (rows, rows),
        (symbols,),
        (rows,),
        (symbols,),
        (symbols,),
        (6, symbols),
    )
    arrays = [aligned_zeros(*shape) for shape in shapes]
    size, shares = np.zeros(2, np.int64), np.zeros(symbols + rows, np.complex64)
    doubtful = np.zeros(check.DOUBTFUL_BITS, np.int64)
    return Filter._make([aligned_zeros(rows, symbols), size, *arrays, shares, doubtful])


@inner
def prepare(work: Filter, fit: Fit, omega: float, loading: float) -> None:
    """Whiten the residual, turned so that a tag with this ω stands still.

    `loading` is added to the covariance's diagonal. Directions with less energy stay small, which
    spares the training from them.
    """
    linalg.fill(work.output, 1.0)
    modulate(work.output, omega, work.turns, 0)
    for row in range(fit.rows):
        linalg.turned_part(fit.residual, row // 2, work.turns, row % 2, work.rows[row])
    for n in range(len(fit.leverage)):
        work.leverage[n] = fit.leverage[n]
    whiten(work, fit.rows, fit.waves, loading)


@inner
def whiten(work: Filter, count: int, cancelled: int, loading: float) -> None:
    """Turn the rows into Q, and add their share to the leverage."""
    work.size[0], work.size[1] = count, cancelled
    cholesky.whiten(work.rows, count, loading, work.upper)
    linalg.add_squares(work.rows, count, work.leverage)


@inner
def apply(work: Filter, fit: Fit) -> tuple[float, float]:
    """Filter towards the target. Returns the output's mean size and its rms."""
    output, target, leverage, turns = work.output, work.target, work.leverage, work.turns
    count, cancelled = work.size[0], work.size[1]
    if cancelled:
        for n in range(len(output)):
            turns[2, n] = target[n] * turns[0, n]
        for n in range(len(output)):
            turns[3, n] = target[n] * turns[1, n]
        linalg.fill(turns[4], 0.0)
        linalg.fill(turns[5], 0.0)
        linalg.complex_dots(turns, 1, fit.basis, cancelled, work.shares)
        linalg.complex_add(fit.basis, 0, work.shares[:cancelled], 1.0, turns, 2)
        for n in range(len(output)):
            output[n] = turns[4, n] * turns[0, n] + turns[5, n] * turns[1, n]
    else:
        linalg.fill(output, 0.0)
    linalg.correlate(work.rows, count, target, work.weights)
    linalg.add_rows(work.rows, count, work.weights, 1.0, output)
    for n in range(len(output)):
        others = max(np.float32(1) - leverage[n], np.float32(0.05))
        output[n] = (output[n] - leverage[n] * target[n]) / others
    power = linalg.energy(output, len(output)) / len(output)
    return linalg.total_size(output) / len(output), np.sqrt(power + 1e-22)


@inner
def start(work: Filter, first: int, known: np.ndarray, ridge: float) -> None:
    """A first target: the output of the filter that best gives the known symbols.

    It uses the rows from `first` on.
    """
    rows, count = work.rows[first:], work.size[0] - first
    target, weights = work.target, work.weights
    linalg.correlate(rows, count, known, weights)
    if ridge < 1:
        ridge *= len(known) / len(target)
        cholesky.factorise(rows, count, len(known), ridge, work.known_upper)
        cholesky.forward(work.known_upper, count, weights)
        cholesky.backward(work.known_upper, count, weights)
    linalg.fill(target, 0.0)
    linalg.add_rows(rows, count, weights, 1.0, target)
    for n in range(len(target)):
        target[n] = min(max(target[n], np.float32(-1)), np.float32(1))


@inner
def start_at_symbol(work: Filter, symbol: int) -> None:
    """A first target without known symbols: how like this one each symbol's vector is."""
    for row in range(work.size[0]):
        work.weights[row] = work.rows[row, symbol]
    linalg.fill(work.target, 0.0)
    linalg.add_rows(work.rows, work.size[0], work.weights, 1.0, work.target)


@inner
def _inverted(output: np.ndarray, hadamard: np.ndarray) -> bool:
    """Whether the training row that the output is most like appears in it negated."""
    best = 0.0
    for row in range(len(hadamard)):
        match = 0.0
        for n in range(len(hadamard)):
            match += output[n] * hadamard[row, n]
        best = match if abs(match) > abs(best) else best
    return best < 0


@inner
def converge(
    work: Filter, fit: Fit, known: np.ndarray, likely: np.ndarray, scene: Scene, stop_early: bool
) -> bool:
    """Refine the target. If this returns True, its signs after the training are a good packet.

    `known` holds nothing, the training, or that and the address, with zeros for what is not known.
    `likely` is that and any guesses at the next symbols, which train the filter and decide nothing.
    `stop_early` ends it at the first poor output, for when another attempt will follow.
    """
    output, target, training = work.output, work.target, len(scene.hadamard)
    best, stalled, plausible = 0.0, 0, False
    for iteration in range(_ITERATIONS):
        for n in range(len(known)):
            target[n] = known[n] if known[n] else target[n]
        for n in range(len(known), len(likely)):
            target[n] = min(max(target[n] + likely[n], np.float32(-1)), np.float32(1))
        size, rms = apply(work, fit)
        address_errors = 0
        for n in range(training, len(known)):
            address_errors += output[n] * known[n] < 0
        plausible = size > _SYMBOL_LIKE * rms and address_errors <= _MOST_ADDRESS_ERRORS
        # A packet that is cancelled already would fit perfectly, through the basis alone.
        plausible &= linalg.energy(work.weights, work.size[0]) > 0.02 * len(target)
        gain = np.float32(1 / (_SOFT_WITHIN * rms))
        # Without an address the filter may settle on a packet upside down.
        either_way = not len(known) or (len(known) == training and iteration > 2)
        if either_way and _inverted(output, scene.hadamard):
            gain = -gain
        for n in range(len(target)):
            target[n] = min(max(gain * output[n], np.float32(-1)), np.float32(1))
        for n in range(training, len(known)):
            target[n] = known[n]
        if plausible and check.syndrome(target[training:], scene.columns) == 0:
            return True
        if stop_early and size < _PROMISING[min(iteration, len(_PROMISING) - 1)] * rms:
            return False
        stalled = 0 if size / rms > best + 0.003 else stalled + 1
        best = max(best, size / rms)
        if stalled == 2:
            break
    return plausible and check.repair(target[training:], scene.columns, work.doubtful)
