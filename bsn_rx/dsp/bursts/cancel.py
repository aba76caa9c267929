"""Rebuilds a packet as the correlators of every subchannel saw it, and subtracts it.

Off the receiver's symbol grid, each change of sign splashes into all subchannels, and the square
wave's harmonics fall on some. Both have a closed form for the steps' triangles.
"""

import math
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.bursts.clock import Clock, combine
from bsn_rx.dsp.bursts.demodulate import Acquired
from bsn_rx.dsp.jit import kernel
from bsn_rx.model.link import Link
from bsn_rx.model.steps import steps_per_symbol

_HIGHEST_HARMONIC = 7
# In cycles a symbol. Further from every subchannel, a harmonic adds less than -35 dB to any.
_HARMONIC_REACH = 3
# A fit counts if it explains this many times as much as chance would.
SIGNIFICANT = 3.0


class Replica(NamedTuple):
    """A packet at unit gain."""

    first: int  # step
    subchannel: int
    waves: np.ndarray  # complex64 [subchannels, steps]


class Canceller:
    def __init__(self, link: Link) -> None:
        per_symbol, cycles = steps_per_symbol(link), np.array(link.subcarriers)
        self._per_symbol, self._omegas = per_symbol, 2 * np.pi * cycles / per_symbol
        self._reach = 2 * np.pi * _HARMONIC_REACH / per_symbol

    def rebuild(
        self, signal: np.ndarray, found: Acquired, symbols: np.ndarray
    ) -> tuple[Replica, Clock]:
        """The packet that is known to hold `symbols`, and its clock, now measured more closely."""
        clock, rows = found.clock, signal[found.subchannel]
        first, end = math.floor(clock.start) - 1, math.ceil(clock.end) + 2
        steps, own = combine(rows, found.combiner, first, end)[0], self._omegas[[found.subchannel]]
        drift, edges = _measure(steps, clock, symbols, own, first)
        clock = clock.corrected(clock.wander + drift, (clock.start + clock.end) / 2)
        waves = _waves(clock, symbols, 1, edges, self._omegas, first, end - first)
        channel, _, power = fit(rows, waves[found.subchannel], first)
        for harmonic in range(2, _HIGHEST_HARMONIC + 1):
            if harmonic * clock.omega > self._omegas.max() + self._reach:
                break
            nearest = int(np.abs(self._omegas - harmonic * clock.omega).argmin())
            extra = _waves(clock, symbols, harmonic, 0j, self._omegas, first, end - first)
            along = combine(signal[nearest], channel / np.float32(power), first, end)
            (gain,), share, _ = fit(along, extra[nearest], 0)
            # A square wave's harmonic is at most 1/harmonic of its fundamental.
            if share * len(symbols) > SIGNIFICANT and abs(gain) * harmonic < 1.5:
                waves += gain * extra
        return Replica(first, found.subchannel, waves), clock


@kernel
def fit(rows: np.ndarray, wave: np.ndarray, first: int) -> tuple[np.ndarray, float, float]:
    """For `wave` from step `first` on: each row's gain, the share it explains, and Σ|gain|²."""
    wave = wave[max(-first, 0) : max(rows.shape[1] - first, 0)]
    gains, energy, heard, explained = np.empty(len(rows), np.complex64), 1e-30, 1e-60, 0.0
    for k in range(len(wave)):
        energy += wave[k].real ** 2 + wave[k].imag ** 2
    for row in range(len(rows)):
        steps, product, power = rows[row, max(first, 0) :], np.complex64(0), np.float32(0)
        for k in range(len(wave)):
            product += steps[k] * np.conj(wave[k])
            power += steps[k].real ** 2 + steps[k].imag ** 2
        gains[row], heard = product / energy, heard + float(power)
        explained += (float(product.real) ** 2 + float(product.imag) ** 2) / energy
    return gains, explained / heard, explained / energy + 1e-36


@kernel
def subtract(signal: np.ndarray, waves: np.ndarray, first: int, gains: np.ndarray) -> None:
    for subchannel in range(len(signal)):
        wave = waves[subchannel, max(-first, 0) : max(signal.shape[2] - first, 0)]
        for row in range(len(gains)):
            steps, gain = signal[subchannel, row, max(first, 0) :], gains[row]
            for k in range(len(wave)):
                steps[k] -= gain * wave[k]


@kernel
def _measure(
    steps: np.ndarray, clock: Clock, symbols: np.ndarray, own: np.ndarray, first: int
) -> tuple[np.ndarray, complex]:
    """Each symbol's error of phase, and what is left over at a change of sign.

    The latter stands for an error in the start, and for the splashes of the subcarrier's negative
    frequency and its far harmonics, all of which are alike at each change. `steps` begin at
    `first`, and `own` holds the frequency of the packet's subchannel.
    """
    plain = _waves(clock, symbols, 1, 0j, own, first, len(steps))[0]
    splashed = _waves(clock, symbols, 1, 1 + 0j, own, first, len(steps))[0]
    sums, whole, energy = np.zeros(len(symbols), np.complex128), 1e-30 + 0j, 1e-30
    for k in range(len(steps)):
        i = min(max(int((first + k - clock.start) / clock.symbol), 0), len(symbols) - 1)
        product = steps[k] * np.conj(plain[k])
        sums[i], whole = sums[i] + product, whole + product
        energy += plain[k].real ** 2 + plain[k].imag ** 2
    unit, left, splashes = energy / whole, 0j, 1e-30
    for k in range(len(steps)):
        splash = splashed[k] - plain[k]
        left += (steps[k] * unit - plain[k]) * np.conj(splash)
        splashes += splash.real**2 + splash.imag**2
    drift = np.empty(len(symbols))
    for i in range(len(symbols)):
        drift[i] = (sums[i] * unit).imag * len(symbols) / energy
    return drift, left / splashes


@kernel
def _waves(
    clock: Clock,
    symbols: np.ndarray,
    harmonic: int,
    edges: complex,
    omegas: np.ndarray,
    first: int,
    steps: int,
) -> np.ndarray:
    """[subchannels, steps] for x(t)·exp(j·harmonic·θ(t)), with `edges` added at each change."""
    count, omega = len(symbols), harmonic * clock.omega
    phasors, steady = np.empty(steps, np.complex64), np.empty(steps, np.complex64)
    turn, step, latest = 0j, np.exp(1j * omega), -1
    for k in range(steps):
        i = math.floor((first + k - clock.start) / clock.symbol)
        inside = min(max(i, 0), count - 1)
        if inside != latest:
            latest = inside
            turn = np.exp(
                1j * (omega * (first + k - clock.start) + harmonic * clock.wander[inside])
            )
        phasors[k], steady[k], turn = turn, turn * (symbols[inside] * (i == inside)), turn * step
    # Radians a step from each subchannel's middle. The closed form is 0/0 at zero.
    offs = omega - omegas
    wholes, out = np.empty(len(offs), np.complex128), np.empty((len(offs), steps), np.complex64)
    for c in range(len(offs)):
        offs[c] = offs[c] if abs(offs[c]) > 1e-4 else 1e-4
        wholes[c], wave = np.exp(1j * offs[c]), out[c]
        gain = np.float32((2 * np.sin(offs[c] / 2) / offs[c]) ** 2)
        for k in range(steps):
            wave[k] = complex(steady[k].real * gain, steady[k].imag * gain)
    for i in range(count + 1):
        jump = (symbols[i] if i < count else 0) - (symbols[i - 1] if i else 0)
        change = clock.start + i * clock.symbol - first
        if not jump or not 0 <= change < steps - 1:
            continue
        # The two steps whose triangles hold the change were given the sign at their middles.
        at, after = int(change), change - int(change)
        before_phasor, after_phasor = jump * phasors[at], jump * phasors[at + 1]
        for c in range(len(offs)):
            inverse, partial = (
                1 / offs[c],
                complex(np.cos(offs[c] * after), np.sin(offs[c] * after)),
            )
            splash = partial * (complex(0, inverse) + edges)
            early = (partial - wholes[c]) * inverse**2 + splash * (1 - after)
            late = ((1 - partial) * inverse**2 + splash * after) * np.conj(wholes[c])
            out[c, at] += early * before_phasor
            out[c, at + 1] += late * after_phasor
    return out
