"""From a line to a packet: find its start and clock, combine all antennas, and check it."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.bursts.clock import (
    Clock,
    combine,
    find_edge,
    find_start,
    follow_phase,
    integrate,
    polynomials,
    smoothed,
    variable,
)
from bsn_rx.dsp.bursts.lines import Line
from bsn_rx.dsp.detect import cholesky, linalg
from bsn_rx.dsp.jit import kernel
from bsn_rx.model.formats import PacketFormat
from bsn_rx.model.link import Link
from bsn_rx.model.packet import Packet
from bsn_rx.model.steps import steps_per_symbol

# Symbols demodulated on each side of a packet, as its start is known only roughly at first.
_SPARE = 4
# Below this, the line has gone with a packet that was cancelled since it was found.
_LEAST_POWER = 0.15
# A retry acquires the packet anew with the last one's combiner, while the SINR grows this much.
_RETRIES, _GROWTH = 2, 1.1
_RETRAININGS = 4
# (Mean size)² over mean square: 1 for clean symbols, and 2/π for noise.
_LEAST_EVENNESS = 0.66


class Miss(Enum):
    NO_PACKET = auto()
    UNFINISHED = auto()  # it runs beyond the end of the signal


@dataclass(frozen=True, slots=True)
class Acquired:
    subchannel: int
    clock: Clock
    training: int
    packet: Packet | None  # None if its check failed
    output: np.ndarray  # float32 [symbols], near ±1
    sinr: float
    combiner: np.ndarray  # complex64 [rows]


class _Search(NamedTuple):
    window: int  # steps
    per_symbol: int
    shortest: int
    longest: int
    preambles: np.ndarray


class Demodulator:
    def __init__(self, link: Link, packets: PacketFormat, window: int) -> None:
        self._cycles, self._format = link.subcarriers, packets
        preambles, per_symbol = np.array(packets.preambles, np.float32), steps_per_symbol(link)
        self._search = _Search(window, per_symbol, packets.shortest, packets.longest, preambles)

    def acquire(self, signal: np.ndarray, line: Line) -> Acquired | Miss:
        rows = signal[line.subchannel]
        best = self._attempt(rows, line, line.combiner, line.omega)
        for _ in range(_RETRIES):
            if isinstance(best, Miss) or best.packet:
                break
            found = self._attempt(rows, line, best.combiner, best.clock.omega)
            if isinstance(found, Miss) or not (found.packet or found.sinr > _GROWTH * best.sinr):
                break
            best = found
        return best

    def _attempt(
        self, rows: np.ndarray, line: Line, combiner: np.ndarray, omega: float
    ) -> Acquired | Miss:
        packets, symbol = self._format, 2 * np.pi * self._cycles[line.subchannel] / omega
        start, anchor, phases, values = _locate(
            rows, combiner, line.first, omega, symbol, self._search
        )
        if math.isnan(start):
            return Miss.NO_PACKET
        length = packets.shortest
        while length + (_SPARE if length < packets.longest else 0) <= len(values):
            if _evenness(values[:length]) < _LEAST_EVENNESS:
                return Miss.NO_PACKET
            clock = Clock(start, symbol, omega, phases[:length])
            clock, training, output, combiner, variance, goes_on = _demodulate(
                rows, clock, anchor, polynomials(length), values, line.whitener, self._search
            )
            if clock.end > rows.shape[1] + symbol / 2:
                break
            if not goes_on or length > packets.shortest:
                packet = None if goes_on else packets.read(output * (2 / variance))
                sinr = 0.5 / variance
                return Acquired(line.subchannel, clock, training, packet, output, sinr, combiner)
            length = max(packets.length(output), length + 1)
        return Miss.UNFINISHED


@kernel
def _locate(
    rows: np.ndarray, combiner: np.ndarray, first: int, omega: float, symbol: float, search: _Search
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """Finds the packet that covers the middle of the window from step `first` on.

    Returns its start, or NaN if it has gone; the symbol's edge that was timed; and the phases and
    values of the symbols from the start onwards.
    """
    window = combine(rows, combiner, first, first + search.window)[0]
    edge, power = find_edge(window, omega, symbol, search.per_symbol)
    if not power > _LEAST_POWER:
        return np.nan, np.nan, np.empty(0), np.empty(0, np.float32)
    edge += first
    back = min(search.shortest + _SPARE, int(edge / symbol))
    on = min(search.longest + _SPARE, int((rows.shape[1] - edge) / symbol))
    origin = edge - back * symbol
    steps = combine(rows, combiner, int(origin), int(edge + on * symbol) + 2)
    sums = integrate(steps, Clock(origin % 1, symbol, omega, np.zeros(back + on)), variable(0))
    phases, values = follow_phase(sums[0])
    # The window's power is of all timings, and the best one has about half as much again.
    amplitude = np.sqrt(1.5 * power)
    start, _, _ = find_start(values, back + 1, search.preambles, search.shortest, amplitude)
    return origin + start * symbol, edge, phases[start:], values[start:]


@kernel
def _demodulate(
    rows: np.ndarray,
    rough: Clock,
    anchor: float,
    shapes: np.ndarray,
    guess: np.ndarray,
    whitener: np.ndarray,
    search: _Search,
) -> tuple[Clock, int, np.ndarray, np.ndarray, float, bool]:
    """The packet with all antennas, on a clock that `smoothed` makes of the rough one.

    Returns that clock, the training row, the output, its combiner and variance, and whether the
    tag went on sending after the end.
    """
    clock, length = smoothed(rough, anchor, shapes), len(rough.wander)
    sums = integrate(rows, clock, variable(_SPARE))
    output, combiner, variance = _train(sums, guess[:length], whitener)
    start, training, sign = find_start(output, 2 * _SPARE + 1, search.preambles, length, 1.0)
    own, wander, after = np.empty(length, np.float32), np.empty(length), 0.0
    for i in range(length):
        own[i] = sign * output[start + i]
        wander[i] = clock.wander[min(max(start - _SPARE + i, 0), length - 1)]
    for value in output[start + length :]:
        after += abs(value) - 0.5
    clock = Clock(clock.start + (start - _SPARE) * clock.symbol, clock.symbol, clock.omega, wander)
    return clock, training, own, combiner, variance, length < search.longest and after >= 0


@kernel
def _evenness(values: np.ndarray) -> float:
    return linalg.total_size(values) ** 2 / (
        len(values) * linalg.energy(values, len(values)) + 1e-30
    )


@kernel
def _train(
    sums: np.ndarray, guess: np.ndarray, whitener: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The widely linear MMSE filter of `best`, trained on its own decisions from `guess` onwards.

    `sums` has spare symbols on each side of those guessed. Returns the filter's output at unit
    amplitude, the filter, and the output's variance.
    """
    count, length, spare = 2 * len(sums), sums.shape[1], (sums.shape[1] - len(guess)) // 2
    rows, upper = np.zeros((count, length), np.float32), np.empty((count, count), np.float32)
    parts = np.empty((2, len(sums), length), np.float32)
    for row in range(len(sums)):
        for i in range(length):
            parts[0, row, i], parts[1, row, i] = sums[row, i].real, sums[row, i].imag
    # Roughly whitened first, the sums keep a weak tag within the reach of float32.
    for row in range(count):
        linalg.add_rows(parts[row % 2], len(sums), whitener[row // 2], 1.0, rows[row])
    cholesky.whiten(rows, count, 0.0, upper)
    leverage, target = np.zeros(length, np.float32), np.zeros(length, np.float32)
    linalg.add_squares(rows, count, leverage)
    weights, output = np.empty(count, np.float32), np.zeros(length, np.float32)
    inside = output[spare : length - spare]
    for i in range(len(guess)):
        inside[i] = guess[i]
    amplitude = linalg.total_size(inside) / len(inside) + 1e-30
    for _ in range(_RETRAININGS):
        for i in range(len(inside)):
            target[spare + i] = min(max(2 * inside[i] / amplitude, -1.0), 1.0)
        linalg.correlate(rows, count, target, weights)
        linalg.fill(output, 0.0)
        linalg.add_rows(rows, count, weights, 1.0, output)
        # Each symbol is judged by the filter of all the others, or it would confirm its own error.
        for i in range(length):
            output[i] = (output[i] - leverage[i] * target[i]) / max(1 - leverage[i], 0.1)
        amplitude = linalg.total_size(inside) / len(inside) + 1e-30
    linalg.scale(output.copy(), 1 / amplitude, output)
    cholesky.backward(upper, count, weights)
    variance = linalg.energy(inside, len(inside)) / len(inside) - 1
    combiner = np.zeros(len(sums), np.complex64)
    for row in range(len(sums)):
        for column in range(len(sums)):
            combiner[column] += (
                complex(weights[2 * row], weights[2 * row + 1]) * whitener[row, column]
            )
    return output, combiner, max(variance, 1e-6)
