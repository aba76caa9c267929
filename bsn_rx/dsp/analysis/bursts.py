"""Finds tags' bursts and their exact subcarriers, without knowing what they send.

A tag adds g·x(t)·cos(ωt + φ) with x = ±1. Its upper sideband times the conjugate of its lower one
is |g|²/4·exp(2j(ωt + φ)): a pure tone, whatever the data, the antenna and the carrier's phase.
Noise and other transmitters give no tone, as their two sides are unrelated. The product is taken
in bands about a symbol rate wide, so that tags on different subcarriers do not mix.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage

from bsn_rx.dsp.analysis.packets import Subcarrier
from bsn_rx.dsp.analysis.spectrum import derotate

# A band is cut by a window of four steps, a little under two symbols. A longer one would dim the
# symbols that alternate, and a shorter one would let in the next subchannel.
_STEPS_A_SYMBOL = 2.5
_SEARCHED_STEPS = 64, 192, 768  # lengths tried, from a Gen2 reply's to a long packet's
_FEWEST_STEPS = 48
# A tone's power over that of the products which make it. Noise alone gives about 1.5, and
# passes with a chance near exp(-this / 1.5).
_CANDIDATE, _SURE = 20.0, 36.0
_PASSED = 0.75  # the share of a tag's power that its band holds
_RANGE = 1e-3  # further below the strongest burst lie the carrier's own spurs
_HARMONICS = np.arange(1, 64)
# Their power. An uneven square wave has even harmonics too, and the channel may favour any.
_HEIGHTS = np.minimum(np.where(_HARMONICS % 2, 1, 0.04), 2 / _HARMONICS**2)
_PARTS, _TURNS = 16, np.linspace(-1.25, 1.25, 81)  # turns tried over a burst's length


@dataclass(frozen=True)
class Burst:
    """Times are in samples."""

    start: float
    length: float
    frequency: float  # of the subcarrier, in cycles per sample
    power: float  # of one sideband at one antenna
    snr: float  # of that, in a symbol
    balance: float  # near 1 if the sidebands are equally strong and nothing else is there


def find_bursts(
    steady: np.ndarray, runs: np.ndarray, symbol: float, lowest: float, noise: float
) -> list[Burst]:
    """In order of time. Of bursts that overlap on one subcarrier, only the strongest is found.

    `steady` [n, antennas] has its carrier at rest, and on throughout `runs` [runs, 2]. `symbol`
    may be too short by half, but not too long. `lowest` is the lowest subcarrier to expect, and
    `noise` the noise's density.
    """
    found = []
    for start, bands in _lit_bands(steady, runs, symbol, lowest):
        for tone in _tones(bands):
            first, length = tone.first * bands.step, (tone.last - tone.first) * bands.step
            power = tone.power / _PASSED
            measured = tone.frequency, power, power * symbol / noise, tone.balance
            found.append(Burst(start + first, float(length), *measured))
    floor = _RANGE * max((burst.snr for burst in found), default=0)
    return sorted((burst for burst in found if burst.snr > floor), key=lambda burst: burst.start)


def guess_symbol(steady: np.ndarray, runs: np.ndarray, lowest: float) -> float | None:
    """Roughly, from the width of a strong burst; None if there is no burst at any width."""
    for symbol in 4.0 ** np.arange(5) * max(1 / lowest, 8):
        for start, bands in _lit_bands(steady, runs, symbol, lowest):
            fits = (_fit(bands, *candidate[:-1]) for candidate in _candidates(bands)[:32])
            if tone := next(filter(None, fits), None):
                first, last = (int(start + at * bands.step) for at in (tone.first, tone.last))
                return _symbol_of(steady[first:last], tone.frequency)
    return None


def _symbol_of(burst: np.ndarray, frequency: float) -> float:
    """Narrows the band until it loses a part of the tone that shows the symbols' width."""
    sides = derotate(burst, frequency), derotate(burst, -frequency)
    symbol, most = 1 / frequency, 0.0
    while 32 * symbol < len(burst):
        window = np.hanning(round(4 * symbol / _STEPS_A_SYMBOL) + 2).astype(np.float32)
        upper, lower = (
            np.lib.stride_tricks.sliding_window_view(side, len(window), 0)[:: 1 + len(window) // 8]
            @ (window / window.sum())
            for side in sides
        )
        power = abs(np.vdot(lower, upper)) / len(upper)
        if power < _PASSED * most:
            break
        symbol, most = 1.25 * symbol, max(most, power)
    return max(symbol / 1.25, 1 / frequency)


def subcarriers_of(bursts: Sequence[Burst], symbol: float) -> list[Subcarrier]:
    """The middle of each group of bursts that lie within half a symbol rate, strongest first."""
    rising = sorted(bursts, key=lambda burst: burst.frequency)
    frequencies, snrs = np.array([(burst.frequency, burst.snr) for burst in rising]).T
    groups = np.split(
        np.arange(len(rising)), np.flatnonzero(np.diff(frequencies) > 0.5 / symbol) + 1
    )
    groups.sort(key=lambda group: -snrs[group].sum())
    return [Subcarrier(float(np.median(frequencies[g])), float(snrs[g].max())) for g in groups]


@dataclass(frozen=True)
class _Tone:
    first: int  # in steps
    last: int
    frequency: float
    power: float
    balance: float = 1.0


class _Bands:
    """`products` [bands, steps] of the sidebands, band k lying k / (4 steps) from the carrier."""

    def __init__(self, steady: np.ndarray, step: int) -> None:
        self.step, size = step, 4 * step
        window = np.hanning(size + 1)[:-1].astype(np.float32) * np.float32(2 / size)
        bands = np.arange(size // 2)
        self.products = np.zeros((size // 2, (len(steady) - size) // step + 1), np.complex64)
        self.louder = np.zeros(self.products.shape, np.float32)  # the power of the stronger side
        for antenna in steady.T:
            pieces = np.lib.stride_tricks.sliding_window_view(antenna, size)[::step]
            spectra = scipy.fft.fft(pieces * window).T
            upper, lower = spectra[bands], spectra[-bands]
            self.products += upper * lower.conj() / steady.shape[1]
            self.louder += np.maximum(np.abs(upper), np.abs(lower)) ** 2 / steady.shape[1]
        # A tag in the middle of an odd band turns its product half a turn a step.
        self.products[1::2, 1::2] *= -1
        # The carrier fills the first two bands.
        self.products[:2] = 0


def _lit_bands(
    steady: np.ndarray, runs: np.ndarray, symbol: float, lowest: float
) -> Iterator[tuple[float, _Bands]]:
    """For each run that can hold a burst, the time of its first step and its bands."""
    step = max(2, round(symbol / _STEPS_A_SYMBOL), round(0.5 / lowest))
    for start, end in runs[runs[:, 1] - runs[:, 0] >= (_FEWEST_STEPS + 6) * step]:
        # The carrier takes a while to settle after a gap.
        yield float(start + 2.5 * step), _Bands(steady[start + step : end - step], step)


def _tones(bands: _Bands) -> list[_Tone]:
    fitted: list[_Tone] = []
    for band, first, last, turn, power in _candidates(bands):
        rough = _Tone(first, last, (band / 2 + turn) / (2 * bands.step), power)
        if power > _echo(rough, fitted, bands.step) and (
            tone := _fit(bands, band, first, last, turn)
        ):
            fitted.append(tone)
    distinct: list[_Tone] = []
    for tone in sorted(fitted, key=lambda tone: -tone.power * (tone.last - tone.first) ** 0.5):
        if tone.power > 2 * _echo(tone, distinct, bands.step):
            distinct.append(tone)
    return distinct


def _candidates(bands: _Bands) -> list[tuple[int, int, int, float, float]]:
    """Band, first and last step, turns a step and power, of each tone that stands out, by power."""
    steps, found = bands.products.shape[1], []
    for length in {min(length, steps) for length in _SEARCHED_STEPS}:
        starts = np.linspace(0, steps - length, 1 + -(-2 * (steps - length) // length)).astype(int)
        pieces = np.lib.stride_tricks.sliding_window_view(bands.products, length, 1)[:, starts]
        size = 2 * scipy.fft.next_fast_len(length)
        # Tones that turn faster are nearer to the middle of another band.
        own = np.arange(-(size // 4) - 1, size // 4 + 2)
        heights = np.abs(scipy.fft.fft(pieces, size)[..., own])
        tops = heights.max(2).astype(float)
        stands = tops**2 > _CANDIDATE * (np.abs(pieces).astype(float) ** 2).sum(2)
        stands &= tops >= ndimage.maximum_filter1d(tops, 3, 0)
        for band, at in np.argwhere(stands):
            turn, first = own[heights[band, at].argmax()] / size, int(starts[at])
            found.append((int(band), first, first + length, turn, tops[band, at] / length))
    return sorted(found, key=lambda candidate: -candidate[-1])


def _fit(bands: _Bands, band: int, first: int, last: int, turn: float) -> _Tone | None:
    """The tone's extent and frequency, each refined in turn; None if it is no tag's."""
    products = bands.products[band].astype(complex)
    # A click or a far stronger burst nearby must not be drawn into this one.
    products[np.abs(products) > 20 * np.abs(products[first:last]).mean()] = 0
    for _ in range(8):
        turn, level = _strongest_turn(products[first:last], turn)
        low, high = max(0, 2 * first - last), min(len(products), 2 * last - first)
        turned = products[low:high] * np.exp(-2j * np.pi * turn * (np.arange(low, high) - first))
        # The likeliest extent is the run with the greatest sum of what exceeds half the level,
        # or a little less, as symbols that alternate are dimmer.
        lead = np.concatenate([[0], np.cumsum((turned / level).real - 0.4)])
        middle = (first + last) // 2 - low
        extent = low + int(lead[: middle + 1].argmin()), low + middle + int(lead[middle:].argmax())
        if extent == (first, last):
            break
        first, last = extent
        if last - first < _FEWEST_STEPS:
            return None
    inside, power = products[first:last], float(abs(level))
    sure = (power * len(inside)) ** 2 > _SURE * np.vdot(inside, inside).real
    # A strong signal on one side leaks a little into the other, and so also makes a tone.
    balance = power / float(bands.louder[band, first:last].mean())
    frequency = (band / 2 + turn) / (2 * bands.step)
    return _Tone(first, last, frequency, power, balance) if sure and balance > 0.1 else None


def _strongest_turn(products: np.ndarray, near: float) -> tuple[float, complex]:
    """The turns a step of the tone near `near`, and its value at the first step."""
    steps = np.arange(len(products))
    # So near to rest, the tone hardly turns within a part.
    starts = np.linspace(0, len(products), _PARTS + 1).astype(int)
    parts = np.add.reduceat(products * np.exp(-2j * np.pi * near * steps), starts[:-1])
    sums = (
        np.exp(-2j * np.pi * np.outer(_TURNS, starts[:-1] + starts[1:] - 1) / (2 * len(steps)))
        @ parts
    )
    best = np.abs(sums).argmax()
    return near + _TURNS[best] / len(steps), complex(sums[best]) / len(steps) + 1e-300


def _echo(tone: _Tone, stronger: Sequence[_Tone], step: int) -> float:
    """The power that the sidelobes and harmonics of `stronger` could give to this tone."""
    total = 0.0
    for other in stronger:
        shared = min(tone.last, other.last) - max(tone.first, other.first)
        if shared > 0:
            folded = np.abs((_HARMONICS * other.frequency + 0.5) % 1 - 0.5)
            away = np.abs(folded - tone.frequency) * _STEPS_A_SYMBOL * step
            lobes = 1 / np.maximum(np.pi * away, 1) ** 2
            total += other.power * float(lobes @ _HEIGHTS) * shared / (tone.last - tone.first)
    return total
