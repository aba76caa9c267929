"""Follows the level and phase of a carrier at 0 Hz from step to step, and notices where it breaks.

`means` is each step's mean sample, complex64 [steps, antennas].
"""

import numpy as np

from bsn_rx.dsp.frontend.continuous.carrier import taper
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import load, splat, store, total

_REACH_SYMBOLS, _BAND_CYCLES_PER_SYMBOL = 3, 0.3
# A carrier that falls below this share of its amplitude within a few symbols is being keyed.
_DIP = 0.7
# The carrier's phase is worth following if its power is this many times that of its jitter.
_STEADY = 30
# Where less than this share of the low-pass filter lies on usable steps, the level is unknown.
_LEAST_SHARE = 0.25


def low_pass(per_symbol: int) -> np.ndarray:
    symbols = np.arange(-_REACH_SYMBOLS * per_symbol, _REACH_SYMBOLS * per_symbol + 1) / per_symbol
    taps = np.sinc(2 * _BAND_CYCLES_PER_SYMBOL * symbols) * taper(len(symbols))
    return (taps / taps.sum()).astype(np.float32)


@kernel
def follow(
    means: np.ndarray,
    taps: np.ndarray,
    lanes: tuple[int, ...],
    reference: np.ndarray,
    level: np.ndarray,
    turns: np.ndarray,
) -> float:
    """Fill `level` [steps, antennas] with the carrier, and return its highest power per antenna.

    `taps` is the `low_pass`. `turns` [steps] gets the factors that undo the carrier's phase, or 1
    if that is not steady. They are 0 near a gap or a reader's command, where the carrier cannot be
    removed. Zero phase is that along `reference` [antennas], which becomes the carrier there.
    """
    width, reach = len(lanes), len(taps) // 2
    usable, steady = _usable_steps(means, reach // _REACH_SYMBOLS, lanes)
    strongest, most = 0, 0.0
    for step in range(len(means)):
        sums, share = splat(0.0, lanes), np.float32(0)
        for other in range(max(step - reach, 0), min(step + reach + 1, len(means))):
            weight = taps[other - step + reach] * usable[other]
            sums += load(means, other * width, lanes) * splat(weight, lanes)
            share += weight
        sums = sums * splat(1 / max(float(share), _LEAST_SHARE), lanes)
        store(level, step * width, sums)
        turns[step] = usable[step] * (share > _LEAST_SHARE)
        if total(sums * sums) > most:
            strongest, most = step, total(sums * sums)
    if steady:
        back = _phase_between(level[strongest], reference)
        for antenna in range(len(reference)):
            reference[antenna] = level[strongest, antenna] * (back if back else 1)
        for step in range(len(means)):
            turns[step] *= _phase_between(level[step], reference)
    return most / len(reference)


@inner
def _phase_between(one: np.ndarray, other: np.ndarray) -> complex:
    """The factor of unit size that turns `one` nearest to `other`, or 0 if none does."""
    along = 0j
    for antenna in range(len(one)):
        along += np.conj(one[antenna]) * complex(other[antenna])
    return along * (1 / (np.sqrt(along.real**2 + along.imag**2) + 1e-30))


@kernel
def _usable_steps(
    means: np.ndarray, per_symbol: int, lanes: tuple[int, ...]
) -> tuple[np.ndarray, bool]:
    """1 or 0 for each step, and whether the carrier is steady.

    It is not if the radio has removed it, or if it is hardly above the noise.
    """
    width, count = len(lanes), len(means)
    symbols, power = np.empty_like(means), np.empty(count, np.float32)
    changes, usable = np.empty(count - per_symbol, np.float32), np.ones(count, np.float32)
    weakest, strongest = np.inf, 0.0
    for step in range(count):
        # A whole symbol's mean is free of the tags.
        first, mean = min(max(step - per_symbol // 2, 0), count - per_symbol), splat(0.0, lanes)
        for other in range(first, first + per_symbol):
            mean += load(means, other * width, lanes) * splat(1 / per_symbol, lanes)
        store(symbols, step * width, mean)
        power[step] = total(mean * mean)
        weakest, strongest = min(weakest, power[step]), max(strongest, power[step])
        if step >= per_symbol:
            change = mean - load(symbols, (step - per_symbol) * width, lanes)
            changes[step - per_symbol] = total(change * change)
    least_steady = _STEADY * np.median(changes) / 2
    if strongest > least_steady and weakest < _DIP**2 * strongest:
        # A level counts once it has held for a while, as an interferer may add to it in passing.
        held, reach = np.empty_like(power), (_REACH_SYMBOLS + 2) * per_symbol
        for step in range(count):
            held[step] = power[max(step - per_symbol, 0) : step + per_symbol + 1].min()
        for step in range(count):
            nearby = held[max(step - reach, 0) : step + reach + 1].max()
            if power[step] < _DIP**2 * nearby and nearby > least_steady:
                usable[max(step - per_symbol, 0) : step + per_symbol + 1] = 0
    return usable, bool(strongest > least_steady)
