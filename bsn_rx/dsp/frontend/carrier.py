"""Estimates the receiver's DC and the carrier's frequency offset from one frame.

The model is x[n] = dc + leakage·exp(jωn) + tags, with ω in radians per sample. Each frame is
estimated afresh, so a drifting oscillator is followed and a damaged frame leaves no trace.
"""

import math
from typing import Any

import numpy as np

from bsn_rx.dsp.frontend import narrowband
from bsn_rx.dsp.frontend.gaps import TONE_LAGS
from bsn_rx.dsp.jit import inlined, inner, kernel
from bsn_rx.dsp.simd import load, multiply_add, pairs, splat, store, swap, total
from bsn_rx.model.link import GUARD_SYMBOLS

# From this many turns of the carrier in a frame, it averages out of a tapered mean.
_TURNS_TO_AVERAGE = 3
# A gap 15 dB deep leaves 0.18 of the carrier. A fit that moves further has locked onto a neighbour.
_MOST_LEFT_IN_GAP = 0.3
# A guard with more than this share of its power beside the carrier needs the narrow band.
_MOST_IMPURITY = 0.02


@inlined
def turned(vector: Any, factor: complex, lanes: tuple[int, ...]) -> Any:
    """A vector of complex numbers times `factor`."""
    across = swap(vector) * pairs(-factor.imag, factor.imag, lanes)
    return multiply_add(vector, splat(factor.real, lanes), across)


@inner
def _turn_over(
    guard: np.ndarray, dc: np.ndarray, lag: int, omega: float, lanes: tuple[int, ...]
) -> float:
    """Refine `omega` from the phase gained over `lag` samples; it must be right within π/lag."""
    level, along, across = load(dc, 0, lanes), splat(0.0, lanes), splat(0.0, lanes)
    for n in range(len(guard) - lag):
        earlier = load(guard, n * len(lanes), lanes) - level
        later = load(guard, (n + lag) * len(lanes), lanes) - level
        along, across = along + later * earlier, across + later * swap(earlier)
    gained = complex(float(total(along)), float(total(across * pairs(-1.0, 1.0, lanes))))
    gained *= complex(np.cos(omega * lag), -np.sin(omega * lag))
    return omega + np.arctan2(gained.imag, gained.real) / lag


@inner
def _is_pure(
    guard: np.ndarray, dc: np.ndarray, omega: float, symbol: float, lanes: tuple[int, ...]
) -> bool:
    """Whether each sample of the guard foretells a later one, as those of one tone at ω do."""
    level, error, power = load(dc, 0, lanes), splat(0.0, lanes), splat(0.0, lanes)
    for share in TONE_LAGS:
        lag = max(1, int(share * symbol))
        turn = complex(np.cos(omega * lag), np.sin(omega * lag))
        for n in range(0, len(guard) - lag, int(symbol / 2) | 1):
            earlier = load(guard, n * len(lanes), lanes) - level
            later = load(guard, (n + lag) * len(lanes), lanes) - level
            missed = later - turned(earlier, turn, lanes)
            error, power = error + missed * missed, power + earlier * earlier
    return total(error) <= 2 * _MOST_IMPURITY * total(power)


@inner
def _mean(values: np.ndarray, tapered: bool, lanes: tuple[int, ...], out: np.ndarray) -> None:
    count, width = len(values), len(lanes)
    sums, step = splat(0.0, lanes), np.float32(2 / count)
    # Summed as differences from the first sample, which float32 rounds far less.
    first = load(values, 0, lanes)
    if count % 2:
        sums = load(values, count // 2 * width, lanes) - first
    for n in range(count // 2):
        early = load(values, n * width, lanes) - first
        both = early + (load(values, (count - 1 - n) * width, lanes) - first)
        if tapered:
            place = (np.float32(n) + np.float32(0.5)) * step - np.float32(1)
            both = both * splat((np.float32(1) - place * place) ** 2, lanes)
        sums += both
    store(out, 0, first + sums * splat((15 / 8 if tapered else 1) / count, lanes))


@inlined
def _size(number: complex) -> float:
    """As `abs`, whose guard against overflow takes ten times as long."""
    return np.sqrt(number.real**2 + number.imag**2)


@inner
def _circle_centre(points: np.ndarray, prior: complex) -> complex:
    """The centre of the arc that a slow carrier draws, which phase noise does not disturb."""
    mean = 0j
    for point in points:
        mean += point
    mean *= 1 / len(points)
    radius2 = _size(mean - prior) ** 2
    roughness, before, at = 0.0, 0.0, 0.0
    for i, point in enumerate(points):
        after = _size(point - prior)
        if i > 1:
            roughness += (before - 2 * at + after) ** 2
        before, at = at, after
    # Least squares for |p - centre|² = constant. The ridge holds the prior when the arc is short,
    # or no longer than an interferer makes it wide.
    ridge = 1e-6 * radius2 * len(points) + 10 * roughness + 1e-300
    xx, xy, yy = ridge, 0.0, ridge
    bx, by = ridge * (prior - mean).real, ridge * (prior - mean).imag
    for point in points:
        x, y = (point - mean).real, (point - mean).imag
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        bx, by = bx + x * (x * x + y * y) / 2, by + y * (x * x + y * y) / 2
    centre = mean + complex(yy * bx - xy * by, xx * by - xy * bx) / (xx * yy - xy * xy)
    return centre if abs(centre - prior) < _MOST_LEFT_IN_GAP * abs(points[0] - prior) else prior


def estimate(
    values: np.ndarray,
    time_zero: float,
    symbol: float,
    lanes: tuple[int, ...],
    dc: np.ndarray,
    known: float = math.nan,
) -> float:
    """Fill `dc` [antennas] and return ω, for `values` [samples, lanes] and T in samples.

    `known` is ω if frame sync has had to find it already.
    """
    gap = values[max(0, int(time_zero - 3.5 * symbol)) : int(time_zero - 0.5 * symbol) + 1]
    lit = values[int(time_zero + symbol) :]
    omega = _fit(gap, lit, symbol, known, lanes, dc)
    if math.isnan(omega):
        omega = narrowband.keyed_frequency(gap, lit, symbol)
        _fit(gap, lit, symbol, omega, lanes, dc)
    return omega


@kernel
def _fit(
    gap: np.ndarray,
    lit: np.ndarray,
    symbol: float,
    known: float,
    lanes: tuple[int, ...],
    dc: np.ndarray,
) -> float:
    """As `estimate`, with ω `known` or NaN. Returns NaN if an interferer hides an unknown ω."""
    unknown = np.isnan(known)
    _mean(gap, not unknown, lanes, dc)
    # The guard holds no tags. Each longer lag is finer, and unambiguous thanks to the last.
    guard = lit[: int((GUARD_SYMBOLS - 1.25) * symbol)]
    omega, lag = 0.0 if unknown else known, 1
    while unknown and lag < len(guard) // 2:
        omega = _turn_over(guard[: 4 * lag + 128], dc, lag, omega, lanes)
        lag *= 6
    if unknown and not _is_pure(guard, dc, omega, symbol, lanes):
        return np.nan
    if abs(omega) * len(lit) > 2 * np.pi * _TURNS_TO_AVERAGE:
        _mean(lit, True, lanes, dc)
    else:
        # The mean of a symbol is free of the tags. Every other one is plenty.
        means = np.empty((int(len(lit) / symbol) // 2, len(dc)), np.complex64)
        for i in range(len(means)):
            _mean(lit[int(2 * i * symbol) :][: int(symbol)], False, lanes, means[i])
        for antenna in range(len(dc)):
            dc[antenna] = _circle_centre(means[:, antenna], dc[antenna])
    return _turn_over(guard, dc, len(guard) // 2, omega, lanes) if unknown else known


@inner
def track_phase(carrier: np.ndarray, out: np.ndarray) -> float:
    """Put in `out` [symbols] the factor that undoes the carrier's phase in each symbol.

    `carrier` is [symbols, antennas]; zero phase is the carrier's at the first antenna. Returns the
    phase gained per symbol on average: what remains of the frequency offset.
    """
    reference = carrier[GUARD_SYMBOLS // 2]
    first = reference[0] / abs(reference[0]) if abs(reference[0]) > 0 else 1 + 0j
    turn = 0j
    for i in range(len(carrier)):
        product = 0j
        for antenna in range(len(reference)):
            product += np.conj(carrier[i, antenna]) * reference[antenna]
        size = _size(product)
        out[i] = product * np.conj(first) * (1 / size) if size > 0 else 1
        if i > 1:
            turn += out[i - 1] * np.conj(out[i])
    return np.arctan2(turn.imag, turn.real)
