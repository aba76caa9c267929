"""Rebuilds a packet as the correlators of every subchannel saw it, and subtracts it.

Off the receiver's symbol grid, each change of sign splashes into all subchannels, and the square
wave's harmonics fall on some. Both have a closed form for the steps' triangles.
"""

import math
from typing import NamedTuple

import numpy as np

from bsn_rx.dsp.bursts.clock import Clock, combine, polynomials, scaled, smoothed, variable
from bsn_rx.dsp.bursts.demodulate import Acquired
from bsn_rx.dsp.bursts.products import projection
from bsn_rx.dsp.jit import inner, kernel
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
        radians = 2 * np.pi / steps_per_symbol(link)
        self._omegas = radians * np.array(link.subcarriers, float)
        self._reach = radians * (max(link.subcarriers) + _HARMONIC_REACH)

    def rebuild(
        self, signal: np.ndarray, found: Acquired, symbols: np.ndarray
    ) -> tuple[Replica, Clock]:
        """The packet that is known to hold `symbols`, and its clock, now measured more closely."""
        subchannel, clock, shapes = found.subchannel, found.clock, polynomials(len(symbols))
        rows, first = signal[subchannel], math.floor(clock.start) - 1
        steps = combine(rows, found.combiner, first, math.ceil(clock.end) + 2)[0]
        waves, clock = _fundamental(steps, first, clock, symbols, shapes, self._omegas, subchannel)
        if (highest := min(int(self._reach / clock.omega), _HIGHEST_HARMONIC)) > 1:
            replica = Replica(first, subchannel, waves)
            _add_harmonics(replica, signal, clock, symbols, self._omegas, highest)
        return Replica(first, subchannel, waves), clock


@kernel
def _fundamental(
    steps: np.ndarray,
    first: int,
    clock: Clock,
    symbols: np.ndarray,
    shapes: np.ndarray,
    omegas: np.ndarray,
    subchannel: int,
) -> tuple[np.ndarray, Clock]:
    """Its waves and clock, fitted to the combined `steps`, which begin at `first`."""
    # Rebuilt without and with a splash at each change of sign, the difference is the splashes.
    twice, edges = np.full(2, omegas[subchannel]), np.zeros(2, np.complex128)
    edges[1], one = 1, variable(1)
    own = _waves(clock, symbols, one, edges, twice, first, len(steps))
    phases, edge = _measure(steps, own, clock.start - first, clock.symbol, len(symbols))
    for i in range(len(phases)):
        phases[i] += clock.wander[i]
    middle = clock.start + clock.symbol * len(symbols) / 2
    clock = smoothed(Clock(clock.start, clock.symbol, clock.omega, phases), middle, shapes)
    return _waves(clock, symbols, one, np.full(len(omegas), edge), omegas, first, len(steps)), clock


@kernel
def _add_harmonics(
    replica: Replica,
    signal: np.ndarray,
    clock: Clock,
    symbols: np.ndarray,
    omegas: np.ndarray,
    highest: int,
) -> None:
    """Each with the gain that fits it in the nearest subchannel, in the packet's direction."""
    first, waves = replica.first, replica.waves
    direction, _, power = fit(signal[replica.subchannel], waves[replica.subchannel], first)
    for row in range(len(direction)):
        direction[row] /= power
    edges, steps = np.zeros(len(omegas), np.complex128), waves.shape[1]
    for harmonic in range(2, highest + 1):
        nearest = 0
        for c in range(len(omegas)):
            if abs(omegas[c] - harmonic * clock.omega) < abs(
                omegas[nearest] - harmonic * clock.omega
            ):
                nearest = c
        extra = _waves(clock, symbols, harmonic, edges, omegas, first, steps)
        along = combine(signal[nearest], direction, first, first + steps)
        gains, share, _ = fit(along, extra[nearest], variable(0))
        gain = gains[0]
        # A square wave's harmonic is at most 1/harmonic of its fundamental.
        if share * len(symbols) > SIGNIFICANT and abs(gain) * harmonic < 1.5:
            for c in range(len(omegas)):
                for k in range(steps):
                    waves[c, k] += gain * extra[c, k]


@kernel
def fit(rows: np.ndarray, wave: np.ndarray, first: int) -> tuple[np.ndarray, float, float]:
    """For `wave` from step `first` on: each row's gain, the share it explains, and Σ|gain|²."""
    wave = wave[max(-first, 0) : max(rows.shape[1] - first, 0)]
    gains, heard, explained = np.empty(len(rows), np.complex64), 1e-60, 0.0
    energy = projection(wave, wave)[1] + 1e-30
    for row in range(len(rows)):
        product, power = projection(rows[row, max(first, 0) :], wave)
        gains[row], heard = product * (1 / energy), heard + power
        explained += (product.real**2 + product.imag**2) / energy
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
    steps: np.ndarray, own: np.ndarray, start: float, symbol: float, symbols: int
) -> tuple[np.ndarray, complex]:
    """Each symbol's error of phase, and what is left over at a change of sign.

    The latter stands for an error in the start, and for the splashes of the subcarrier's negative
    frequency and its far harmonics, all of which are alike at each change. `own` is the packet in
    its subchannel, rebuilt without and with splashes.
    """
    plain, splashed = own[0], own[1]
    sums, whole, energy = np.zeros(symbols, np.complex128), 1e-30 + 0j, 1e-30
    for k in range(len(steps)):
        i = min(max(int((k - start) * (1 / symbol)), 0), symbols - 1)
        product = steps[k] * np.conj(plain[k])
        sums[i], whole = sums[i] + product, whole + product
        energy += plain[k].real ** 2 + plain[k].imag ** 2
    unit, left, splashes = energy / whole, 0j, 1e-30
    for k in range(len(steps)):
        splash = splashed[k] - plain[k]
        left += (steps[k] * unit - plain[k]) * np.conj(splash)
        splashes += splash.real**2 + splash.imag**2
    drift = np.empty(symbols)
    for i in range(symbols):
        drift[i] = (sums[i] * unit).imag * symbols / energy
    return drift, left / splashes


@kernel
def _waves(
    clock: Clock,
    symbols: np.ndarray,
    harmonic: int,
    edges: np.ndarray,
    omegas: np.ndarray,
    first: int,
    steps: int,
) -> np.ndarray:
    """[subchannels, steps] for x(t)·exp(j·harmonic·θ(t)), with its `edges` at each change."""
    count, omega = len(symbols), harmonic * clock.omega
    phasors, steady = np.empty(steps, np.complex64), np.empty(steps, np.complex64)
    wanders = np.empty(count, np.complex64)
    for i in range(count):
        wander = np.float32(harmonic * clock.wander[i])
        wanders[i] = complex(np.cos(wander), np.sin(wander))
    turn, step = np.exp(1j * omega * (first - clock.start)), np.exp(1j * omega)
    for k in range(steps):
        i = math.floor((first + k - clock.start) * (1 / clock.symbol))
        inside = np.uint64(min(max(i, 0), count - 1))
        phasors[k], turn = np.complex64(turn) * wanders[inside], turn * step
        steady[k] = scaled(phasors[k], symbols[inside] if 0 <= i < count else np.float32(0))
    out = np.empty((len(omegas), steps), np.complex64)
    for c in range(len(omegas)):
        # Radians a step from the subchannel's middle. The closed form is 0/0 at zero.
        off = omega - omegas[c] if abs(omega - omegas[c]) > 1e-4 else 1e-4
        wave, gain = out[c], np.float32((2 * np.sin(off / 2) / off) ** 2)
        for k in range(steps):
            wave[k] = scaled(steady[k], gain)
        _add_changes(clock, symbols, off, edges[c], phasors, first, wave)
    return out


@inner
def _add_changes(
    clock: Clock,
    symbols: np.ndarray,
    off: float,
    edge: complex,
    phasors: np.ndarray,
    first: int,
    wave: np.ndarray,
) -> None:
    """Mend the two steps whose triangles hold each change: they got the sign at their middles."""
    change, stride = clock.start - first, math.floor(clock.symbol)
    at, whole, square = math.floor(change), np.exp(1j * off), 1 / off**2
    # exp(j·off·after), which is carried from one symbol's edge to the next.
    partial, onward = np.exp(1j * off * (change - at)), np.exp(1j * off * (clock.symbol - stride))
    splashing = complex(0, 1 / off) + edge
    for i in range(len(symbols) + 1):
        jump = (symbols[i] if i < len(symbols) else 0) - (symbols[i - 1] if i else 0)
        if jump and 0 <= at < len(wave) - 1:
            after, splash = change - at, partial * splashing
            early = (partial - whole) * square + splash * (1 - after)
            late = ((1 - partial) * square + splash * after) * np.conj(whole)
            wave[at] += early * jump * phasors[at]
            wave[at + 1] += late * jump * phasors[at + 1]
        change, at, partial = change + clock.symbol, at + stride, partial * onward
        if change - at >= 1:
            at, partial = at + 1, partial * np.conj(whole)
