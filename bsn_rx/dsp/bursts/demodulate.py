"""From a line to a packet: find its start and clock, combine all antennas, and check it."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bsn_rx.dsp.bursts.clock import Clock, combine, find_edge, find_start, follow_phase, integrate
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


class Demodulator:
    def __init__(self, link: Link, packets: PacketFormat, window: int) -> None:
        self._cycles, self._format, self._window = link.subcarriers, packets, window
        self._preambles = np.array(packets.preambles, np.float32)
        self._per_symbol = steps_per_symbol(link)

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
        window = combine(rows, combiner, line.first, line.first + self._window)[0]
        edge, power = find_edge(window, omega, symbol, self._per_symbol)
        if not power > _LEAST_POWER:
            return Miss.NO_PACKET
        edge += line.first
        # The packet covers the window's middle, and its start may be a little off.
        back = min(packets.shortest + _SPARE, int(edge / symbol))
        on = min(packets.longest + _SPARE, int((rows.shape[1] - edge) / symbol))
        origin = edge - back * symbol
        steps = combine(rows, combiner, int(origin), int(edge + on * symbol) + 2)
        sums = integrate(steps, Clock(origin % 1, symbol, omega, np.zeros(back + on)), 0)
        phases, values = follow_phase(sums[0])
        # The window's power is of all timings, and the best one has about half as much again.
        amplitude = (1.5 * power) ** 0.5
        start, _, _ = find_start(values, back + 1, self._preambles, packets.shortest, amplitude)

        length = packets.shortest
        while start + length + (_SPARE if length < packets.longest else 0) <= len(values):
            span = slice(start, start + length)
            if _evenness(values[span]) < _LEAST_EVENNESS:
                return Miss.NO_PACKET
            clock = Clock(origin + start * symbol, symbol, omega, phases[span])
            clock = clock.corrected(phases[span], edge)
            found, goes_on = self._demodulate(rows, line, clock, values[span])
            if found.clock.end > rows.shape[1] + symbol / 2:
                break
            if not goes_on or length > packets.shortest:
                return found
            length = max(packets.length(found.output), length + 1)
        return Miss.UNFINISHED

    def _demodulate(
        self, rows: np.ndarray, line: Line, clock: Clock, guess: np.ndarray
    ) -> tuple[Acquired, bool]:
        """The packet on this clock, and whether the tag went on sending after its end."""
        packets, length = self._format, len(guess)
        # Roughly white already, the sums keep a weak tag within the reach of float32.
        sums = (line.whitener @ integrate(rows, clock, _SPARE).view(np.float32)).view(np.complex64)
        output, weights, variance = _train(sums, guess)
        combiner = (line.whitener.T @ weights).view(np.complex64)[:, 0]
        start, training, sign = find_start(output, 2 * _SPARE + 1, self._preambles, length, 1.0)
        own, after = sign * output[start : start + length], output[start + length :]
        goes_on = length < packets.longest and not np.abs(after).sum() < len(after) / 2
        packet = None if goes_on else packets.read(own * (2 / variance))
        if start != _SPARE:
            wander = clock.wander.take(np.arange(length) + start - _SPARE, mode="clip")
            clock = clock._replace(
                start=clock.start + (start - _SPARE) * clock.symbol, wander=wander
            )
        found = Acquired(line.subchannel, clock, training, packet, own, 0.5 / variance, combiner)
        return found, goes_on


@kernel
def _evenness(values: np.ndarray) -> float:
    return linalg.total_size(values) ** 2 / (
        len(values) * linalg.energy(values, len(values)) + 1e-30
    )


@kernel
def _train(sums: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The widely linear MMSE filter of `best`, trained on its own decisions from `guess` onwards.

    `sums` has spare symbols on each side of those guessed. Returns the filter's output at unit
    amplitude, the filter as [rows, 2 (real, imaginary)], and the output's variance.
    """
    count, length, spare = 2 * len(sums), sums.shape[1], (sums.shape[1] - len(guess)) // 2
    rows, upper = np.empty((count, length), np.float32), np.empty((count, count), np.float32)
    for row in range(len(sums)):
        for i in range(length):
            rows[2 * row, i], rows[2 * row + 1, i] = sums[row, i].real, sums[row, i].imag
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
    return output, weights.reshape(-1, 2), max(variance, 1e-6)
