"""Removes the carrier and correlates several times a symbol, on the grid of `model.steps`.

    r[c, 0, :, k] = sqrt(2/T) ∫ w(t − t_k) y(t) cos(2π l_c (t − t_k)/T) dt, and r[c, 1] with sin

where w is the triangle and t_k the middle of step k. The triangle keeps strong signals on other
frequencies from folding onto a subchannel.
"""

import math

import numpy as np

from bsn_rx.dsp.frontend.continuous import carrier
from bsn_rx.dsp.frontend.scale import as_floats
from bsn_rx.dsp.frontend.window import Correlated, Window
from bsn_rx.model.link import Link
from bsn_rx.model.steps import FRAME_LEAD_SYMBOLS, block_symbols, steps_per_symbol

# A step's middle is placed to this share of the fastest subcarrier's cycle: errors of -55 dB.
_PLACES_PER_CYCLE = 1024
# Beside a block of a free stream, for the carrier's filter to settle in.
MARGIN_SYMBOLS = 5


class StepCorrelator:
    """Takes a frame's window, or a block's with its `time_zero` at the block's start."""

    def __init__(self, link: Link, antennas: int, sample_rate_hz: float) -> None:
        self._subchannels, self._rate_hz = link.subchannels, sample_rate_hz
        self._per_symbol = steps_per_symbol(link)
        self._step = link.symbol_s * sample_rate_hz / self._per_symbol
        self._banks = _banks(link, self._step, sample_rate_hz)
        self._free = link.timing == "free"
        # In symbols from time zero: where the carrier is followed, and where steps are reported.
        self._lead = -MARGIN_SYMBOLS if self._free else FRAME_LEAD_SYMBOLS
        margin = MARGIN_SYMBOLS * self._per_symbol * self._free
        self._reported = slice(margin, margin + block_symbols(link) * self._per_symbol)
        self._steps = self._reported.stop + margin
        self._omega = 0.0
        self._reference = np.eye(antennas, dtype=np.complex64)[0]

    def process(self, window: Window) -> Correlated:
        vectors, powers = self._correlate(window) if len(window.values) else (None, (0.0, 0.0))
        # Only the estimator, once it has cancelled the packets, can tell noise from tags.
        noise = np.full(self._subchannels, np.nan, np.float32)
        return Correlated(vectors, noise, self._omega * self._rate_hz / (2 * math.pi), *powers)

    def _correlate(self, window: Window) -> tuple[np.ndarray, tuple[float, float]]:
        """The vectors, and the power of the carrier and of the DC."""
        places, rows, taps = self._banks.shape
        begin = window.time_zero + self._lead * self._per_symbol * self._step
        middles = np.rint((begin + (np.arange(self._steps) + 0.5) * self._step) * places)
        firsts, fractions = np.divmod(middles.astype(np.int64), places)
        firsts -= taps // 2 - 1
        samples = _as_samples(window.values, firsts[0], firsts[-1] + taps)

        if (omega := carrier.find_frequency(samples)) is not None:
            self._omega = omega
        samples, dc_power = carrier.to_baseband(samples, self._omega)
        banks, values = self._banks[fractions], samples.view(np.float32)
        tiles = np.lib.stride_tricks.sliding_window_view(values, (taps, values.shape[1]))
        outputs = (banks @ tiles[firsts - firsts[0], 0]).view(np.complex64)
        responses = self._banks.sum(axis=2)[fractions]

        level, usable, steady = carrier.follow(outputs[:, -1].copy(), self._per_symbol)
        power = np.einsum("sa,sa->s", level.view(np.float32), level.view(np.float32))
        turns = usable * self._phase_turns(level, level[power.argmax()]) if steady else usable
        outputs -= responses[:, :, None] * level[:, None]
        outputs *= turns[:, None, None]
        vectors = np.ascontiguousarray(outputs[self._reported, :-1].transpose(1, 2, 0))
        shape = rows // 2, 2, *vectors.shape[1:]
        return vectors.reshape(shape), (float(power.max()) / samples.shape[1], dc_power)

    def _phase_turns(self, level: np.ndarray, strongest: np.ndarray) -> np.ndarray:
        """The factors that undo the carrier's phase. Zero phase is its own at the first antenna."""
        reference = strongest * np.exp(-1j * np.angle(np.vdot(self._reference, strongest)))
        if self._free:
            # Held to the last block's, so that a packet across two blocks keeps its phase.
            self._reference = reference = reference.astype(np.complex64)
        along = (level.conj() * reference).sum(axis=1)
        return (along / (np.abs(along) + 1e-30)).astype(np.complex64)


def _as_samples(values: np.ndarray, first: int, end: int) -> np.ndarray:
    """complex64 [end − first, antennas]. A stream may end early; zeros then stand in."""
    samples = np.zeros((end - first, values.shape[1]), np.float32)
    held = values[first:end]
    samples[: len(held)] = as_floats(held)
    return samples.view(np.complex64)


def _banks(link: Link, step: float, sample_rate_hz: float) -> np.ndarray:
    """[places of a step's middle within a sample, rows, taps].

    The rows are each subchannel's cosine and sine, and last one that takes the mean.
    """
    cycles = np.array(link.subcarriers) / (link.symbol_s * sample_rate_hz)
    places, reach = math.ceil(_PLACES_PER_CYCLE * cycles.max()), max(step, 1.0)
    taps = 2 * math.ceil(reach)
    offsets = np.arange(taps) - (taps // 2 - 1) - np.arange(places)[:, None, None] / places
    weights = np.maximum(1 - np.abs(offsets) / reach, 0)
    weights /= weights.sum(axis=2, keepdims=True)
    angles = 2 * np.pi * cycles[:, None] * offsets
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(places, -1, taps)
    scale = math.sqrt(2 / link.symbol_s) * step / sample_rate_hz
    return np.concatenate([waves * weights * scale, weights], axis=1).astype(np.float32)
