"""A packet's own time: where its symbols lie, and how its subcarrier's phase runs."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsn_rx.dsp.detect.linalg import LANES, WIDTH
from bsn_rx.dsp.frontend.carrier import turned
from bsn_rx.dsp.jit import inlined, kernel
from bsn_rx.dsp.simd import load, splat, store

# The phase is averaged over about this many symbols to each side.
_PHASE_REACH = 16
# The steps' triangles smear this much of a step across each edge of a symbol.
_SMEAR_STEPS = 0.21
# Numba compiles a kernel anew for each literal that another kernel passes it, but not for this.
variable: Any = np.int64


class Clock(NamedTuple):
    """In symbol i, θ(t) = omega·(t − start) + wander[i], up to a constant."""

    start: float
    symbol: float  # steps
    omega: float
    wander: np.ndarray  # [symbols]

    @property
    def end(self) -> float:
        return self.start + self.symbol * len(self.wander)

    def overlaps(self, other: "Clock") -> bool:
        return self.start < other.end and other.start < self.end

    def shifted(self, steps: float) -> "Clock":
        return Clock(self.start + steps, *self[1:]) if steps else self


@lru_cache
def polynomials(symbols: int) -> np.ndarray:
    """[degrees, symbols], orthonormal, from the first degree up: the shapes that a phase takes."""
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, symbols), 2 + symbols // 64)
    return np.linalg.qr(legendre)[0].T[1:].copy()


@kernel
def smoothed(clock: Clock, anchor: float, shapes: np.ndarray) -> Clock:
    """With its wander fitted to `polynomials`. The time at `anchor` stands.

    One oscillator times symbols and subcarrier, so a steady gain of phase shortens the symbols.
    """
    omega, wander = clock.omega, np.zeros(len(clock.wander))
    for degree in range(len(shapes)):
        weight = 0.0
        for i in range(len(wander)):
            weight += shapes[degree, i] * clock.wander[i]
        if degree == 0:
            omega += weight * (shapes[0, 1] - shapes[0, 0]) / clock.symbol
        for i in range(len(wander) if degree else 0):
            wander[i] += weight * shapes[degree, i]
    ratio = clock.omega / omega
    return Clock(anchor + (clock.start - anchor) * ratio, clock.symbol * ratio, omega, wander)


@kernel
def combine(rows: np.ndarray, combiner: np.ndarray, first: int, end: int) -> np.ndarray:
    """[1, end − first]: combinerᴴ·rows between these steps, and zero beyond the rows."""
    out = np.zeros((1, end - first), np.complex64)
    part = out[0, max(-first, 0) : max(rows.shape[1] - first, 0)]
    for row in range(len(rows)):
        weight, steps = np.conj(combiner[row]), rows[row, max(first, 0) :]
        for k in range(len(part)):
            part[k] += weight * steps[k]
    return out


@kernel
def find_edge(
    steps: np.ndarray, omega: float, symbol: float, per_symbol: int
) -> tuple[float, float]:
    """The time of a symbol's edge near the middle of `steps`, and the tag's power in them.

    A sum over one symbol's length is largest when it covers one symbol, so its square rises and
    falls at the symbol rate (Oerder and Meyr's estimator).
    """
    still, turn, step = np.empty_like(steps), 1 + 0j, np.exp(-1j * omega)
    running = line = early = late = 0j
    beat, tick = 1 + 0j, np.exp(2j * np.pi / symbol)
    beats = 0j
    for k in range(len(steps)):
        still[k], turn = steps[k] * turn, turn * step
        running += still[k]
        if k >= per_symbol:
            running -= still[k - per_symbol]
            square = running * running
            line, beats = line + square, beats + beat
            early, late = early + square * beat, late + np.conj(square) * beat
        beat *= tick
    count = len(steps) - per_symbol
    # Only the part of each square that is in phase with the line belongs to this tag.
    ripple = early * np.conj(line) + late * line - 2 * abs(line) ** 2 * beats / count
    edge = np.angle(ripple) / (2 * np.pi) * symbol - (per_symbol - 1) / 2 + symbol / 2
    return edge + symbol * round((len(steps) / 2 - edge) / symbol), abs(line) / count


@inlined
def scaled(value: np.complex64, factor: np.float32) -> np.complex64:
    """Half the work of `value * factor`, which makes the factor complex first."""
    return np.complex64(complex(value.real * factor, value.imag * factor))


@kernel
def integrate(rows: np.ndarray, clock: Clock, spare: int) -> np.ndarray:
    """[rows, symbols]: each symbol's sum with θ undone, and `spare` more symbols on each side."""
    inside = len(clock.wander)
    count, origin = inside + 2 * spare, clock.start - spare * clock.symbol
    first = min(max(math.floor(origin + 0.5), 0), rows.shape[1])
    length = max(min(math.floor(origin + count * clock.symbol + 1.5), rows.shape[1]) - first, 0)
    turns = np.empty(length, np.complex64)
    turn, step = np.exp(-1j * clock.omega * (first - clock.start)), np.exp(-1j * clock.omega)
    for k in range(length):
        turns[k], turn = turn, turn * step
    whole, part = np.empty(count + 1, np.int64), np.empty(count + 1, np.float32)
    unwinds = np.empty(count + 1, np.complex64)
    for i in range(count + 1):
        edge = min(max(origin + i * clock.symbol - first + 0.5, 0.0), length)
        whole[i], part[i] = edge, edge - math.floor(edge)
        wander = np.float32(clock.wander[min(max(i - spare, 0), inside - 1)])
        unwinds[i] = complex(np.cos(wander), -np.sin(wander))
    out, smear = (
        np.empty((len(rows), count), np.complex64),
        splat(_SMEAR_STEPS / clock.symbol, LANES),
    )
    # A few rows at a time lie side by side, as one vector for each step and then for each symbol.
    steps = np.zeros((length + 1, WIDTH // 2), np.complex64)
    plain = np.zeros((count + 2, WIDTH // 2), np.complex64)
    for top in range(0, len(rows), WIDTH // 2):
        some = min(WIDTH // 2, len(rows) - top)
        for row in range(some):
            own = rows[top + row, first:]
            for k in range(length):
                steps[k, row] = own[k]
        for k in range(length):
            store(steps, k * WIDTH, turned(load(steps, k * WIDTH, LANES), turns[k], LANES))
        for i in range(count):
            total = load(steps, whole[i + 1] * WIDTH, LANES) * splat(part[i + 1], LANES)
            total -= load(steps, whole[i] * WIDTH, LANES) * splat(part[i], LANES)
            for k in range(whole[i], whole[i + 1]):
                total += load(steps, k * WIDTH, LANES)
            store(plain, (i + 1) * WIDTH, total)
        for i in range(count):
            middle = load(plain, (i + 1) * WIDTH, LANES)
            sides = load(plain, i * WIDTH, LANES) + load(plain, (i + 2) * WIDTH, LANES)
            sharp = middle + (middle + middle - sides) * smear
            store(plain, i * WIDTH, turned(sharp, unwinds[i], LANES))
        for row in range(some):
            for i in range(count):
                out[top + row, i] = plain[i, row]
    return out


@kernel
def follow_phase(symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase of a run of ±1 symbols, with no jumps, and their real values once it is undone."""
    count = len(symbols)
    smooth, sums = symbols * symbols, np.zeros(count + 1, np.complex128)
    # Two running sums make a triangle.
    for _ in range(2):
        for i in range(count):
            sums[i + 1] = sums[i] + smooth[i]
        for i in range(count):
            low, high = max(i - _PHASE_REACH // 2, 0), min(i + _PHASE_REACH // 2 + 1, count)
            smooth[i] = sums[high] - sums[low]
    phases, values, phase = np.empty(count), np.empty(count, np.float32), 0.0
    for i in range(count):
        change = np.arctan2(smooth[i].imag, smooth[i].real) / 2 - phase
        phase += change - np.pi * round(change / np.pi)
        angle = np.float32(phase)
        phases[i] = phase
        values[i] = symbols[i].real * np.cos(angle) + symbols[i].imag * np.sin(angle)
    return phases, values


@kernel
def find_start(
    values: np.ndarray, starts: int, preambles: np.ndarray, length: int, amplitude: float
) -> tuple[int, int, float]:
    """The likeliest start among the first `starts`, with its row of `preambles` and its sign.

    A packet fills `length` symbols at about that amplitude. What lies beyond `values` is unknown,
    and counts neither for nor against it.
    """
    known, filled = preambles.shape[1], np.zeros(len(values) + 1)
    for i in range(len(values)):
        # A stronger packet next to this one must not draw the start towards itself.
        filled[i + 1] = filled[i] + min(abs(values[i]), 2 * amplitude - abs(values[i]))
        filled[i + 1] -= amplitude / 2
    best, found = -np.inf, (0, 0, 1.0)
    for start in range(min(starts, len(values) - known)):
        most = filled[min(start + length, len(values))] - filled[start]
        if most <= best:
            continue
        for n in range(known):
            most -= abs(values[start + n])
        for row in range(len(preambles)):
            match = 0.0
            for n in range(known):
                match += values[start + n] * preambles[row, n]
            if most + abs(match) > best:
                best, found = most + abs(match), (start, row, np.sign(match))
    return found
