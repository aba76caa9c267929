"""Removes the carrier and correlates several times a symbol, on the grid of `model.steps`.

    r[c, 0, :, k] = sqrt(2/T) ∫ w(t − t_k) y(t) cos(2π l_c (t − t_k)/T) dt, and r[c, 1] with sin

where w is the triangle and t_k the middle of step k. The triangle keeps strong signals on other
frequencies from folding onto a subchannel.
"""

import math
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.frontend.carrier import turned
from bsn_rx.dsp.frontend.continuous import carrier, level
from bsn_rx.dsp.frontend.window import Correlated, Window
from bsn_rx.dsp.jit import inner, kernel
from bsn_rx.dsp.simd import lanes_of, load, multiply_add, splat, store
from bsn_rx.model.link import Link
from bsn_rx.model.steps import FRAME_LEAD_SYMBOLS, block_symbols, steps_per_symbol

# A step's middle is placed to this share of the fastest subcarrier's cycle: errors of -55 dB.
_PLACES_PER_CYCLE = 1024
# Beside a block of a free stream, for the carrier's filter to settle in.
MARGIN_SYMBOLS = 5
# The cosines and sines of four subchannels are summed together, in registers.
_GROUP = 8
_PAIR = lanes_of(2)


class Banks(NamedTuple):
    """float32, for each place of a step's middle within a sample."""

    triangles: np.ndarray  # [places, taps], which sum to 1
    waves: np.ndarray  # [places, groups, taps, _GROUP]: each subchannel's cosine and sine
    responses: np.ndarray  # [places, groups × _GROUP]: what those give for a constant


class StepCorrelator:
    """Takes a frame's window, or a block's with its `time_zero` at the block's start."""

    def __init__(self, link: Link, antennas: int, sample_rate_hz: float) -> None:
        per_symbol, self._free = steps_per_symbol(link), link.timing == "free"
        self._rate_hz, self._lanes = sample_rate_hz, lanes_of(2 * antennas)
        step = link.symbol_s * sample_rate_hz / per_symbol
        self._banks, self._low_pass = (
            make_banks(link, step, sample_rate_hz),
            level.low_pass(per_symbol),
        )
        # The carrier is followed through more steps than are reported.
        margin, reported = (
            MARGIN_SYMBOLS * per_symbol * self._free,
            block_symbols(link) * per_symbol,
        )
        self._reported, count = slice(margin, margin + reported), reported + 2 * margin
        lead = -margin if self._free else FRAME_LEAD_SYMBOLS * per_symbol
        self._middles = (lead + np.arange(count) + 0.5) * step  # in samples from time zero
        self._shape = link.subchannels, 2, antennas, reported
        self._omega = 0.0
        self._reference = np.eye(antennas, dtype=np.complex64)[0]

    def process(self, window: Window) -> Correlated:
        vectors, powers = self._correlate(window) if len(window.values) else (None, (0.0, 0.0))
        # Only the estimator, once it has cancelled the packets, can tell noise from tags.
        noise = np.full(self._shape[0], np.nan, np.float32)
        return Correlated(vectors, noise, self._omega * self._rate_hz / (2 * math.pi), *powers)

    def _correlate(self, window: Window) -> tuple[np.ndarray, tuple[float, float]]:
        """The vectors, and the power of the carrier and of the DC."""
        banks, lanes, (places, taps) = self._banks, self._lanes, self._banks.triangles.shape
        # In places from the first tap of the first step.
        starts = np.rint((window.time_zero + self._middles) * places).astype(np.int64)
        first = starts[0] // places - (taps // 2 - 1)
        starts -= starts[0] // places * places
        count = starts[-1] // places + taps
        values = window.values[first : first + count]
        if len(values) < count:  # a stream may end early
            values = np.pad(values, [(0, count - len(values)), (0, 0)])

        if not math.isnan(omega := carrier.find_frequency(values)):
            self._omega = omega
        samples = np.empty(values.shape, np.float32)
        dc_power = carrier.to_baseband(values, self._omega, carrier.taper(count), lanes, samples)
        means, levels = np.empty((2, len(starts), len(self._reference)), np.complex64)
        _step_means(samples, banks, starts, lanes, means)
        # A free stream's phase is held to the last block's, so that a packet may lie across two.
        reference = self._reference if self._free else self._reference.copy()
        turns, reported = np.empty(len(starts), np.complex64), self._reported
        power = level.follow(means, self._low_pass, lanes, reference, levels, turns)
        vectors = np.empty(self._shape, np.complex64)
        correlate_steps(
            samples, banks, starts[reported], levels[reported], turns[reported], lanes, vectors
        )
        return vectors, (power, dc_power)


def make_banks(link: Link, step: float, sample_rate_hz: float) -> Banks:
    """For a `step` in samples."""
    cycles = np.array(link.subcarriers) / (link.symbol_s * sample_rate_hz)
    places, reach = math.ceil(_PLACES_PER_CYCLE * cycles.max()), max(step, 1.0)
    taps = 2 * math.ceil(reach)
    offsets = np.arange(taps) - (taps // 2 - 1) - np.arange(places)[:, None, None] / places
    weights = np.maximum(1 - np.abs(offsets) / reach, 0)
    weights /= weights.sum(axis=2, keepdims=True)
    angles = 2 * np.pi * cycles[:, None] * offsets
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(places, -1, taps)
    waves *= weights * math.sqrt(2 / link.symbol_s) * step / sample_rate_hz
    waves = np.pad(waves, [(0, 0), (0, -waves.shape[1] % _GROUP), (0, 0)])
    grouped = waves.reshape(places, -1, _GROUP, taps).swapaxes(2, 3)
    return Banks(*(part.astype(np.float32, "C") for part in (weights[:, 0], grouped, waves.sum(2))))


@kernel
def _step_means(
    samples: np.ndarray, banks: Banks, starts: np.ndarray, lanes: tuple[int, ...], out: np.ndarray
) -> None:
    for step in range(len(starts)):
        first, place = divmod(starts[step], len(banks.triangles))
        mean = splat(0.0, lanes)
        for tap, weight in enumerate(banks.triangles[place]):
            mean += load(samples, (first + tap) * len(lanes), lanes) * splat(weight, lanes)
        store(out, step * len(lanes), mean)


@kernel
def correlate_steps(
    samples: np.ndarray,
    banks: Banks,
    starts: np.ndarray,
    levels: np.ndarray,
    turns: np.ndarray,
    lanes: tuple[int, ...],
    vectors: np.ndarray,
) -> None:
    """Fill `vectors` from each step's samples less the carrier's level there, times its turn."""
    subchannels, _, antennas, steps = vectors.shape
    width, sums = len(lanes), np.empty((banks.responses.shape[1], antennas), np.complex64)
    for step in range(steps):
        first, place = divmod(starts[step], len(banks.waves))
        for group in range(banks.waves.shape[1]):
            _sum_group(samples, first, banks.waves[place, group], lanes, sums[group * _GROUP :])
        for row in range(2 * subchannels):
            carried = load(levels, step * width, lanes) * splat(banks.responses[place, row], lanes)
            output = turned(load(sums, row * width, lanes) - carried, turns[step], lanes)
            store(sums, row * width, output)
            for at in range(row * width // 2, (row + 1) * width // 2):
                store(vectors, 2 * (at * steps + step), load(sums, 2 * at, _PAIR))


@inner
def _sum_group(
    samples: np.ndarray, first: int, waves: np.ndarray, lanes: tuple[int, ...], out: np.ndarray
) -> None:
    a = b = c = d = e = f = g = h = splat(0.0, lanes)
    for tap in range(len(waves)):
        sample = load(samples, (first + tap) * len(lanes), lanes)
        a = multiply_add(splat(waves[tap, 0], lanes), sample, a)
        b = multiply_add(splat(waves[tap, 1], lanes), sample, b)
        c = multiply_add(splat(waves[tap, 2], lanes), sample, c)
        d = multiply_add(splat(waves[tap, 3], lanes), sample, d)
        e = multiply_add(splat(waves[tap, 4], lanes), sample, e)
        f = multiply_add(splat(waves[tap, 5], lanes), sample, f)
        g = multiply_add(splat(waves[tap, 6], lanes), sample, g)
        h = multiply_add(splat(waves[tap, 7], lanes), sample, h)
    for row, sums in enumerate((a, b, c, d, e, f, g, h)):
        store(out, row * len(lanes), sums)
