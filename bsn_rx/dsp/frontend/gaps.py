"""Finds gaps in the carrier.

Receiver DC may rival the carrier and beat with it, so the envelope |x| is no guide. The measure
here is the distance from the candidate gap's own mean: small inside a true gap, and large on both
sides of it, whatever the DC and the carrier offset.

`sums` is the output of `block_sums`; positions and lengths count its blocks unless stated.
"""

from typing import Any

import numpy as np

from bsn_rx.dsp.jit import inlined, inner, kernel
from bsn_rx.dsp.simd import load, pairs, splat, store, swap, total
from bsn_rx.model.downlink import MAX_MESSAGE_BYTES
from bsn_rx.model.keying import LEAD_SYMBOLS, read_intervals
from bsn_rx.model.link import GAP_SYMBOLS

# Longer than any carrier between two gaps of a message, and within the guard.
STEADY_SYMBOLS = 7
# Inside over outside. A 15 dB gap gives under 0.05; a slowly turning carrier never below 0.3.
_CONTRAST = 0.2
# An edge rises this many times as far as the guard wanders in the same time.
_SHARP = 7.0
# In symbols: irregular, so that no subcarrier repeats at all of them.
TONE_LAGS = (0.023, 0.061, 0.137, 0.229, 0.31)
_TONE_LIKE = 0.6
# Below this share of the total power, a step is lost in float32 rounding.
_SMALLEST_STEP = 1e-4
# With nothing before it, the quiet guard and the tags that follow would look like a gap's end.
_SMALLEST_LONE_STEP = 0.2
# The guard's variance over its power. An interferer that beats this much moves an edge by T/100.
_RIPPLE = 0.004
# The edge of a carrier that has a tenth of all the power adds this share of it to the spread.
_STIR = 0.015


@inlined
def _mean(sums: np.ndarray, block: int, lanes: tuple[int, ...]) -> Any:
    return load(sums, block * sums.shape[1], lanes)


@inner
def _distance(
    sums: np.ndarray, first: int, count: int, centre: Any, lanes: tuple[int, ...]
) -> float:
    """Mean |x - centre|² over `count` blocks."""
    power, across = 0.0, splat(0.0, lanes)
    for block in range(first, first + count):
        mean = _mean(sums, block, lanes)
        power, across = power + sums[block, len(lanes)], across + centre * (centre - mean - mean)
    return (power + total(across)) / count


@kernel
def stirred(sums: np.ndarray, symbol: float, lanes: tuple[int, ...]) -> bool:
    """Whether these blocks might hold an edge, even under an interferer.

    The spread about the mean over 2 T is constant for a steady carrier and steady tones.
    """
    span = max(2, round(2 * symbol))
    least, most, power = np.inf, 0.0, 0.0
    for first in range(0, len(sums) - span + 1, span // 2):
        centre = splat(0.0, lanes)
        for block in range(first, first + span):
            centre += _mean(sums, block, lanes)
        centre = centre * splat(1 / span, lanes)
        spread = _distance(sums, first, span, centre, lanes)
        if np.isfinite(spread):
            least, most = min(least, spread), max(most, spread)
            power = max(power, spread + total(centre * centre))
    return most - least > _STIR * power


@kernel
def find_sync(
    sums: np.ndarray,
    first: int,
    last: int,
    symbol: float,
    lanes: tuple[int, ...],
    gap_mean: np.ndarray,
) -> int:
    """The first block in [first, last) near which a sync gap ends, or -1.

    `symbol` is the symbol period in blocks. The gap's mean sample is left in `gap_mean`.
    """
    margin, window = max(1, round(symbol / 4)), max(1, round(symbol / 2))
    gap, steady = round(GAP_SYMBOLS * symbol), int(STEADY_SYMBOLS * symbol)
    # A stream may begin inside a gap. Half of one is enough, and then nothing comes before it.
    for end in range(max(first, gap // 2), last):
        # A cheap test first, which most of the stream fails: the gap's middle against its far side.
        middle, far = end - gap // 2, end + steady // 2
        centre, power = _mean(sums, middle, lanes), sums[far, len(lanes)]
        beyond = _mean(sums, far, lanes)
        step = power + total(centre * (centre - beyond - beyond))
        if not step > _SMALLEST_STEP * power:
            continue
        if not sums[middle, len(lanes)] - total(centre * centre) < 2 * _CONTRAST * step:
            continue
        start, centre = max(end - gap, -margin), splat(0.0, lanes)
        for block in range(start + gap // 4, end - gap // 4):
            centre += _mean(sums, block, lanes)
        centre = centre * splat(1 / (end - start - 2 * (gap // 4)), lanes)
        before, inside = start - margin - window, 0.0
        outside = _distance(sums, before, window, centre, lanes) if before >= 0 else np.inf
        # A turning carrier gets this far at every block, so give up as soon as the answer is known.
        for block in range(start + margin, end - margin - window + 1, margin):
            inside = max(inside, _distance(sums, block, window, centre, lanes))
            if not inside < _CONTRAST * outside:
                break
        for block in range(end + margin, end + steady - window + 1, window):
            if not inside < _CONTRAST * outside:
                break
            outside = min(outside, _distance(sums, block, window, centre, lanes))
        least = _SMALLEST_STEP if before >= 0 else _SMALLEST_LONE_STEP
        if inside < _CONTRAST * outside and outside > least * power:
            store(gap_mean, 0, centre)
            return end
    return -1


@inner
def _amplitude(
    values: np.ndarray, first: int, count: int, centre: Any, lanes: tuple[int, ...]
) -> float:
    """Mean |x - centre| over `count` samples."""
    summed = 0.0
    for n in range(first, first + count):
        # At a few samples a symbol, this may reach back before a stream's first sample.
        away = load(values, max(n, 0) * len(lanes), lanes) - centre
        summed += np.sqrt(total(away * away))
    return summed / count


@inner
def _one_tone(values: np.ndarray, symbol: float, centre: Any, lanes: tuple[int, ...]) -> bool:
    """True of a carrier, but not of two strong tags that cancelled for a while and then added up.

    A tone correlates fully with itself at every lag; a subcarrier, with two sidebands, does not.
    """
    for share in TONE_LAGS:
        lag = max(1, int(share * symbol))
        along = across = power = splat(0.0, lanes)
        for n in range(0, int(2 * symbol), max(1, int(symbol / 32)) | 1):
            earlier = load(values, n * len(lanes), lanes) - centre
            later = load(values, (n + lag) * len(lanes), lanes) - centre
            along, across = along + later * earlier, across + later * swap(earlier)
            power += earlier * earlier
        product = np.hypot(total(along), total(across * pairs(-1.0, 1.0, lanes)))
        if product < _TONE_LIKE * total(power):
            return False
    return True


@inner
def _rippled(values: np.ndarray, count: int, centre: Any, lanes: tuple[int, ...]) -> bool:
    summed = squared = 0.0
    for n in range(count):
        amplitude = _amplitude(values, n, 1, centre, lanes)
        summed, squared = summed + amplitude, squared + amplitude * amplitude
    return summed * summed < (1 - _RIPPLE) * count * squared


@kernel
def rising_edge(
    values: np.ndarray, near: int, symbol: float, lanes: tuple[int, ...], gap_mean: np.ndarray
) -> tuple[float, bool]:
    """When the carrier returns, in samples of `values` [samples, lanes], within 1 T of `near`.

    The area under the edge gives its time, without bias for any symmetric filter. NaN if
    there is no edge, only a carrier that phase noise has carried away, or tags. With it comes
    whether an interferer or noise makes the time inexact.
    """
    half, stride = max(2, round(symbol / 12)), max(1, round(symbol / 24))
    edge, steepest, centre = near - 0.5, 0.0, load(gap_mean, 0, lanes)
    for middle in range(near - round(symbol), near + round(symbol) + 1, stride):
        rise = _amplitude(values, middle, stride, centre, lanes)
        rise -= _amplitude(values, middle - half, stride, centre, lanes)
        if rise > steepest:
            edge, steepest = middle - half / 2, rise
    for _ in range(2):
        middle = int(edge + 1)
        low = _amplitude(values, middle - 2 * half, half, centre, lanes)
        high = _amplitude(values, middle + half, half, centre, lanes)
        lit = (_amplitude(values, middle - half, 2 * half, centre, lanes) - low) / (high - low)
        if 0 < lit < 1:
            edge = middle + half - 0.5 - 2 * half * lit
    middle, step = int(edge + 1), max(1, int(symbol / 4))
    rise = _amplitude(values, middle + step // 2, step, centre, lanes)
    rise -= _amplitude(values, middle - step // 2 - step, step, centre, lanes)
    guard, wander, count = middle + round(symbol), 0.0, 0
    for first in range(guard, near + int(STEADY_SYMBOLS * symbol) - 4 * step, step):
        later = _amplitude(values, first + 2 * step, step, centre, lanes)
        wander += (later - _amplitude(values, first, step, centre, lanes)) ** 2
        count += 1
    sharp = rise > _SHARP * np.sqrt(wander / count)
    if not (sharp and _one_tone(values[guard:], symbol, centre, lanes)):
        return np.nan, False
    return edge, _rippled(values[middle + max(2, step) :], 2 * step, centre, lanes)


def read_message(
    sums: np.ndarray, sync_end: int, symbol: float, lanes: tuple[int, ...], gap_mean: np.ndarray
) -> bytes:
    """The bytes keyed before a sync gap; unchecked."""
    ends = np.empty(4 * MAX_MESSAGE_BYTES + 1)
    count = _message_gap_ends(sums, sync_end, symbol, lanes, gap_mean, ends)
    return read_intervals(ends[:count][::-1] / symbol) if count > 1 else b""


@kernel
def _message_gap_ends(
    sums: np.ndarray,
    sync_end: int,
    symbol: float,
    lanes: tuple[int, ...],
    gap_mean: np.ndarray,
    out: np.ndarray,
) -> int:
    """Put the ends of the short gaps before a sync gap in `out`, latest first; return how many."""
    block, centre = sync_end - round((GAP_SYMBOLS + 0.75) * symbol), load(gap_mean, 0, lanes)
    if block < 1:
        return 0
    later = np.sqrt(max(_distance(sums, block, 1, centre, lanes), 0.0))
    threshold, count, latest = 0.6 * later, 0, block
    while block > 0 and latest - block < (LEAD_SYMBOLS + 0.25) * symbol and count < len(out):
        block -= 1
        level = np.sqrt(max(_distance(sums, block, 1, centre, lanes), 0.0))
        if level < threshold <= later:
            out[count] = block + (threshold - level) / (later - level)
            count, latest = count + 1, block
        later = level
    return count
